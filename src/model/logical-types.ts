/** Kafka Connect's own types of time, which other formats have counterparts for. They count days or milliseconds. */
export const CONNECT_TIMES: ReadonlyMap<string | undefined, 'date' | 'time' | 'timestamp'> = new Map([
  ['org.apache.kafka.connect.data.Date', 'date'],
  ['org.apache.kafka.connect.data.Time', 'time'],
  ['org.apache.kafka.connect.data.Timestamp', 'timestamp'],
]);

/** The parameter of a decimal's schema that holds its number of digits. */
export const PRECISION = 'connect.decimal.precision';
