import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../../scripts/servers/process.ts';
import { json, serve } from '../../src/monitor/http-server.ts';
import { signalRoutes } from '../../src/monitor/signal-routes.ts';

const LARGE = 'x'.repeat(1024 * 1024);
const POST = 'POST /api/signals HTTP/1.1\r\nhost: x\r\ncontent-type: application/json\r\n';
const get = (path, headers = '') => `GET ${path} HTTP/1.1\r\nhost: x\r\n${headers}\r\n`;

async function start() {
  const asked = { signals: 0, large: 0 };
  const server = await serve({ host: '127.0.0.1', port: 0 }, [
    { method: 'GET', path: '/small', answer: () => json(200, {}) },
    { method: 'GET', path: '/large', answer: async () => ++asked.large && { status: 200, body: LARGE } },
    { method: 'GET', path: '/broken', answer: () => JSON.parse('private') },
    ...signalRoutes({ isEnabled: true }, { role: 'active', signals: { isFull: false, send: () => asked.signals++ } }),
  ]);
  onTestFinished(() => server.close().closeAllConnections());
  const open = (text = '') => {
    const socket = connect(server.address().port, '127.0.0.1').on('error', () => {});
    const client = { socket, received: '', closed: new Promise((resolve) => socket.on('close', resolve)) };
    socket.setEncoding('latin1').on('data', (part) => {
      client.received += part;
    });
    socket.write(text);
    onTestFinished(() => socket.destroy());
    return client;
  };
  const statusOf = async (text) => {
    const client = open(text);
    await Promise.race([once(client.socket, 'data'), client.closed]).catch(() => {});
    return Number(client.received.split(' ')[1]);
  };
  const connections = () => new Promise((resolve) => server.getConnections((_, count) => resolve(count)));
  return { server, asked, open, statusOf, connections };
}

test('headers may have 16 KiB, and a bad request harms no other', async () => {
  const { statusOf } = await start();
  expect(await statusOf(get('/small', `a: ${'x'.repeat(17_000)}\r\n`))).toBe(431);
  expect(await statusOf('\x16\x03\x01 not HTTP\r\n\r\n')).toBe(400);
  expect(await statusOf(get('/broken'))).toBe(500);
  expect(await statusOf(get('/small', `a: ${'x'.repeat(16_000)}\r\n`))).toBe(200);
});

test('a body may have 64 KiB, and the rest of a longer one is not waited for', async () => {
  const { open, statusOf, asked } = await start();
  const signal = (size) => '{"type":"log","data":"{}"}'.padEnd(size);
  expect(await statusOf(`${POST}content-length: 65536\r\n\r\n${signal(65_536)}`)).toBe(202);
  for (const head of ['content-length: 1000000000\r\n\r\n', 'transfer-encoding: chunked\r\n\r\nffffff\r\n']) {
    const client = open(POST + head + signal(65_537));
    await client.closed;
    expect(client.received).toMatch(/^HTTP\/1.1 413 .*connection: close/s);
  }
  expect(asked.signals).toBe(1);
});

test('a body where none is wanted is not waited for', async () => {
  const { open } = await start();
  const client = open(`${get('/small', 'content-length: 1000000000\r\n')}x`);
  await client.closed;
  expect(client.received).toMatch(/^HTTP\/1.1 200 .*connection: close/s);
});

test('there are 256 connections at most, and room again when they end', async () => {
  const { open, statusOf, connections } = await start();
  const clients = Array.from({ length: 256 }, () => open());
  await until('all are connected', async () => (await connections()) === 256);
  expect(await statusOf(get('/small'))).toBeNaN();
  clients[0].socket.destroy();
  await until('one has gone', async () => (await connections()) === 255);
  expect(await statusOf(get('/small'))).toBe(200);
});

test('a client that asks again and again without reading does not pile up answers', async () => {
  const { open, statusOf, asked } = await start();
  open(get('/large').repeat(500)).socket.pause();
  await until('it is answered', () => asked.large > 0);
  expect(await statusOf(get('/small'))).toBe(200);
  expect(asked.large).toBeLessThanOrEqual(20);
});

test('clients that are silent, trickle or do not read are dropped, and others are answered meanwhile', async () => {
  const { server, open, statusOf, connections } = await start();
  // The limits are checked as they are, and then shortened so that the test need not wait for them.
  for (const limit of ['timeout', 'headersTimeout', 'requestTimeout', 'keepAliveTimeout']) {
    expect(server[limit], limit).toBeGreaterThan(0);
    expect(server[limit], limit).toBeLessThanOrEqual(10_000);
  }
  const trickling = [open('GET /small HTTP/1.1\r\na: '), open(`${POST}content-length: 60000\r\n\r\n`)];
  await until('they are connected', async () => (await connections()) === 2);
  expect(await statusOf(get('/small', 'connection: close\r\n'))).toBe(200);
  Object.assign(server, { timeout: 300, headersTimeout: 300, requestTimeout: 300, keepAliveTimeout: 1 });
  const idle = [open(), open(get('/small'))];
  open(get('/large').repeat(15)).socket.pause();
  while (trickling.some(({ socket }) => !socket.destroyed)) {
    for (const { socket } of trickling) socket.write(' ');
    await sleep(20);
  }
  await Promise.all(idle.map(({ closed }) => closed));
  await until('all are dropped', async () => (await connections()) === 0);
});
