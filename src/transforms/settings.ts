import { choice, flag, list, section, text } from '../config/setting.ts';

export const chainSettings = section({
  title: 'Transforms',
  prefixes: ['debezium.', 'debezium.source.'],
  settings: {
    transforms: list('transforms', 'The aliases of the [transforms](transforms.md), in the order in which they run.'),
    predicates: list('predicates', 'The aliases of the predicates.'),
  },
});

export const stepSettings = section({
  title: 'Transforms',
  prefixes: ['debezium.transforms.<alias>.'],
  settings: {
    type: text('type', "The transform's Java class name, or the path or package of a module.", { required: true }),
    predicate: text('predicate', 'The alias of a predicate. Records for which it does not hold pass unchanged.'),
    negate: flag('negate', 'Applies the transform where the predicate does not hold.', { default: false }),
  },
});

export const predicateSettings = section({
  title: 'Transforms',
  prefixes: ['debezium.predicates.<alias>.'],
  settings: {
    type: text('type', "The predicate's Java class name, or the path or package of a module.", { required: true }),
  },
});

/** The source's setting, which is documented with the source. */
export const failureSettings = section({
  title: 'Events',
  prefixes: ['debezium.source.'],
  settings: {
    mode: choice(['fail', 'warn', 'skip'], { ignore: 'skip' })('event.processing.failure.handling.mode', '', {
      default: 'fail',
    }),
  },
});
