import { family, integer, milliseconds, section, text, type Values } from '../../src/config/setting.ts';

const SECRET_NAME = '.*(?:password|passphrase|secret|token|credentials?|(?:api|access|private)[._-]?key).*';

export const moduleSettings = section({
  title: 'Sink module',
  prefixes: ['tailrace.sink.module.'],
  settings: {
    plain: family(
      new RegExp(`^settings\\.(?!${SECRET_NAME})(?<name>.+)$`, 'i'),
      text('settings.<name>', 'Handed to the module.', { secretPart: /:\/\/[^:/]*:(.*)@/ }),
    ),
    secret: family(
      new RegExp(`^settings\\.(?<name>${SECRET_NAME})$`, 'i'),
      text('settings.<secret>', 'The same, masked in the log: a name with `password`, `secret`, `token` or the like.', {
        secret: true,
      }),
    ),
    batchRecords: integer(1)('batch.size', 'The most records in one write.', { default: 2048 }),
    timeoutMs: milliseconds(1)('timeout.ms', 'How long `open`, `write` or `close` may take.', { default: 30_000 }),
    maxDelayMs: milliseconds(1)('retry.max.delay.ms', 'The longest pause before a retry.', { default: 10_000 }),
  },
});

export type ModuleSettings = Values<typeof moduleSettings>;
