import { scripted } from '../conditions/scripted.ts';

export const plugin = scripted(
  'Filter',
  'condition',
  'Records for which it is false or null are dropped.',
  (result, record) => {
    if (result !== null && typeof result !== 'boolean') throw new Error('the condition is neither true nor false');
    return result ? record : null;
  },
);
