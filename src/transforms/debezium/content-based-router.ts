import { scripted } from '../conditions/scripted.ts';

export const plugin = scripted(
  'ContentBasedRouter',
  'topic.expression',
  'The new topic, or null to keep it.',
  (topic, record) => {
    if (topic === null) return record;
    if (typeof topic !== 'string' || topic === '') throw new Error("the expression's result is not a topic's name");
    return { ...record, topic };
  },
);
