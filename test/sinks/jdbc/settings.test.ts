import { expect, test } from 'vitest';
import { plugin } from '../../../sinks/jdbc/index.ts';
import { configurationOf } from '../../support/configure.ts';

test.each([
  [{ 'connection.url': 'jdbc:oracle:thin:user/wrong-secret@localhost' }, /starts with jdbc:postgresql:/],
  [{ 'connection.url': 'jdbc:mariadb://localhost/d?password=wrong-secret' }, /connection.username: is required/],
  [{ 'connection.url': 'jdbc:mariadb://localhost/d?user=u&sslMode=maybe' }, /expected one of: disable/],
  [{ 'insert.mode': 'upsert' }, /need a key/],
  [{ 'delete.enabled': true }, /need a key/],
  [{ 'primary.key.mode': 'kafka' }, /expected one of: none, record_key/],
  [{ 'collection.name.format': '$${table}' }, /can be filled in/],
  [{ 'column.naming.strategy': 'com.example.Mine' }, /default class/],
  [{ 'field.include.list': 'a', 'field.exclude.list': 'b' }, /cannot be set together/],
  [{ 'use.time.zone': 'Asia/Tokyo' }, /only UTC/],
])('%j is refused', (settings, reason) => {
  const all = Object.entries({ 'connection.url': 'jdbc:postgresql://localhost/d?user=u', ...settings });
  const configuration = configurationOf(
    Object.fromEntries(all.map(([key, value]) => [`debezium.sink.jdbc.${key}`, value])),
  );
  plugin.configure(configuration);
  expect(() => configuration.assertValid()).toThrow(reason);
  expect(() => configuration.assertValid()).not.toThrow(/wrong-secret/);
});
