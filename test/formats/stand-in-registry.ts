import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { text as readText } from 'node:stream/consumers';
import { LOOPBACK } from '../../scripts/servers/process.ts';

/**
 * A stand-in that registers schemas through Confluent's API and Apicurio's two, and checks nothing. Equal texts get
 * one id. `intercept` may answer a request with `[status, body]`, or with a promise to make it wait.
 */
export async function startStandInRegistry(tls) {
  const registry = { schemas: [], requests: [], intercept: () => undefined };

  function answer({ path, body, headers }) {
    const [, id] = /contentIds\/(\d+)\/references/.exec(path) ?? [];
    if (id) return registry.schemas[id - 1].references;
    const [, globalId] = /globalIds\/(\d+)/.exec(path) ?? [];
    if (globalId) return JSON.parse(registry.schemas[globalId - 1001].text);
    const [, schemaId] = /schemas\/ids\/(\d+)/.exec(path) ?? [];
    if (schemaId) return { schema: registry.schemas[schemaId - 1].text };
    const sent = JSON.parse(body);
    const content = sent.firstVersion?.content ?? sent;
    const text = content.content ?? content.schema ?? body;
    if (!registry.schemas.some((schema) => schema.text === text)) {
      registry.schemas.push({ text, references: content.references ?? [] });
    }
    const contentId = registry.schemas.findIndex((schema) => schema.text === text) + 1;
    if (path.includes('/subjects/')) return { id: contentId };
    const groupId = /groups\/([^/]+)/.exec(path)[1];
    const version = { groupId, contentId, globalId: contentId + 1000, version: '1' };
    return sent.firstVersion ? { version } : { ...version, id: headers['x-registry-artifactid'] };
  }

  async function serve(incoming, response) {
    const request = { path: incoming.url, headers: incoming.headers, body: await readText(incoming) };
    registry.requests.push(request);
    const [status, body] = (await registry.intercept(request)) ?? [200, answer(request)];
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  }

  const server = tls ? createSecureServer(tls, serve) : createServer(serve);
  await once(server.listen(0, LOOPBACK), 'listening');
  const { port } = server.address();
  return Object.assign(registry, {
    port,
    url: (api = 'ccompat/v7') => `http://${LOOPBACK}:${port}/apis/${api}`,
    remove: () => server.close().closeAllConnections(),
  });
}
