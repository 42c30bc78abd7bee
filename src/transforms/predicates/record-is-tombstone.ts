import { section } from '../../config/setting.ts';
import { PREDICATE } from '../parts/options.ts';
import { type Predicate, plugInto } from '../transform.ts';

const settings = section({ title: 'Predicate: RecordIsTombstone', prefixes: PREDICATE, settings: {} });

export const plugin = plugInto(settings, (): Predicate => (record) => record.value === null);
