import { expect, onTestFinished, test } from 'vitest';
import { LOOPBACK } from '../../../scripts/servers/process.ts';
import { plugin } from '../../../sinks/jdbc/index.ts';
import { deliveredSink } from '../../support/delivered-sink.ts';
import { MySql } from '../../support/mysql.ts';
import { flat, own } from './suite.ts';

test("without TLS, MySQL's public key is fetched only if the URL allows it", async () => {
  const server = await MySql.start();
  onTestFinished(() => server.remove());
  await server.query(`CREATE DATABASE copy; CREATE TABLE copy.t (id bigint, v text);
    CREATE USER cdc IDENTIFIED WITH caching_sha2_password BY 'right-secret'; GRANT ALL ON copy.* TO cdc`);
  const write = (more) => {
    const url = `jdbc:mysql://${LOOPBACK}:${server.port}/copy?user=cdc&password=right-secret&useSSL=false${more}`;
    const properties = own({ 'connection.url': url, 'flush.max.retries': 1 });
    return deliveredSink(plugin, { properties }).deliver(flat('t', 1, 'a'));
  };
  await expect(write('')).rejects.toMatchObject({
    code: 'SINK_AUTHENTICATION',
    remedy: expect.stringContaining('allowPublicKeyRetrieval=true'),
  });
  await write('&allowPublicKeyRetrieval=true');
  expect(await server.query('SELECT v FROM copy.t')).toEqual([{ v: 'a' }]);
}, 600_000);
