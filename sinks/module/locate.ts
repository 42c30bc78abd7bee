import { isAbsolute, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeOf } from '../../src/model/errors.ts';

/** Debezium's own names never mean a package, though a client library of that name may well be installed. */
const DEBEZIUM_TYPES = new Set(
  `eventhubs fluss http iceberg infinispan instructlab jdbc kafka kinesis milvus nats-jetstream nats-streaming pravega
   pubsub pubsublite pulsar qdrant rabbitmq rabbitmqstream redis rocketmq sns sqs`.split(/\s+/),
);

/** The URL of the module that a sink type names, seen from the working folder. Undefined if it is no package. */
export async function locate(type: string): Promise<string | undefined> {
  if (/^\.\.?[\\/]/.test(type) || isAbsolute(type)) return pathToFileURL(type).href;
  if (DEBEZIUM_TYPES.has(type.toLowerCase()) || type.includes(':')) return undefined;
  // Node resolves only from the importing file, which misses the user's packages when ours is installed globally.
  const resolver = await import('import-meta-resolve');
  try {
    const url = resolver.resolve(type, pathToFileURL(resolve('package.json')).href);
    return url.startsWith('file:') ? url : undefined;
  } catch (error) {
    if (codeOf(error) === 'ERR_MODULE_NOT_FOUND') return undefined;
    throw error;
  }
}
