import { section } from '../../config/setting.ts';
import type { Header } from '../../model/record.ts';
import { whileSame } from '../parts/caches.ts';
import { names, TRANSFORM } from '../parts/options.ts';
import { plugInto, type Transform } from '../transform.ts';

const settings = section({
  title: 'Transform: DropHeaders',
  prefixes: TRANSFORM,
  settings: { dropped: names('headers', 'The headers to remove.', { required: true }) },
});

export const plugin = plugInto(settings, ({ dropped }): Transform => {
  const without = whileSame((headers: readonly Header[]) => headers.filter(({ name }) => !dropped.includes(name)));
  return (record) => ({ ...record, headers: without(record.headers) });
});
