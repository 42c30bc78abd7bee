import { section, text } from '../../config/setting.ts';
import { PREDICATE } from '../parts/options.ts';
import { type Predicate, plugInto } from '../transform.ts';

const settings = section({
  title: 'Predicate: HasHeaderKey',
  prefixes: PREDICATE,
  settings: { name: text('name', "The header's name.", { required: true }) },
});

export const plugin = plugInto(settings, ({ name }): Predicate => {
  return ({ headers }) => headers.some((header) => header.name === name);
});
