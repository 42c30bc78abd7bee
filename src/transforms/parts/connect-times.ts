import { required } from '../../model/schema.ts';

export const MS_PER_DAY = 86_400_000;

/** Kafka Connect's own logical types: days, milliseconds of the day, and milliseconds since 1970. */
export const CONNECT_TIMES = {
  Date: required('int32', { name: 'org.apache.kafka.connect.data.Date', version: 1 }),
  Time: required('int32', { name: 'org.apache.kafka.connect.data.Time', version: 1 }),
  Timestamp: required('int64', { name: 'org.apache.kafka.connect.data.Timestamp', version: 1 }),
} as const;

export function floorDivide(dividend: bigint, divisor: bigint): bigint {
  return dividend / divisor - (dividend % divisor < 0n ? 1n : 0n);
}

export function splitDays(millis: bigint): { days: number; millisOfDay: number } {
  const days = floorDivide(millis, BigInt(MS_PER_DAY));
  return { days: Number(days), millisOfDay: Number(millis - days * BigInt(MS_PER_DAY)) };
}
