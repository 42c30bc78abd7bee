import { type integer, settingType } from '../../config/setting.ts';

/** How a topic is created. -1 leaves a number to the broker. */
export interface TopicPlan {
  readonly partitions: number;
  readonly replicationFactor: number;
  readonly configs: Readonly<Record<string, string>>;
}

export const plannedCount: ReturnType<typeof integer> = settingType(
  "integer, or -1 for the broker's default",
  (value) => {
    if (/^(-1|[1-9]\d*)$/.test(value) && Number(value) < 2 ** 15) return Number(value);
    throw new Error("expected a whole number from 1 to 32767, or -1 for the broker's default");
  },
);
