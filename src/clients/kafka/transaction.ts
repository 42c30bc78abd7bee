import { setTimeout as sleep } from 'node:timers/promises';
import { addPartitionsToTxnV3, endTxnV3, findCoordinatorV4, initProducerIdV3 } from '@platformatic/kafka';
import { groupBy } from '../../model/group-by.ts';
import type { Address } from '../address.ts';
import type { Cluster } from './cluster.ts';
import { BrokerError } from './errors.ts';
import type { Identity, Share } from './produce-request.ts';

const TRANSACTION_KEY = 1;
const CONCURRENT_TRANSACTIONS = 51;
const NOT_ATTEMPTED = 55;
const LONGEST_PAUSE_MS = 100;

/** Asks again while the coordinator is still ending the transaction before. */
async function whenFree<Answer extends { errorCode: number }>(ask: () => Promise<Answer>): Promise<Answer> {
  for (let pauseMs = 2; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
    const answer = await ask();
    if (answer.errorCode === 0) return answer;
    if (answer.errorCode !== CONCURRENT_TRANSACTIONS) throw BrokerError.of(answer.errorCode);
    await sleep(pauseMs);
  }
}

/** The sole right to a transactional id, until somebody takes it again. After any failure it must be taken anew. */
export class TransactionalId {
  readonly name: string;
  readonly identity: Identity;
  readonly #coordinator: Address;

  private constructor(name: string, identity: Identity, coordinator: Address) {
    this.name = name;
    this.identity = identity;
    this.#coordinator = coordinator;
  }

  /** Once this resolves, earlier holders are fenced, and their last transaction has ended in every partition. */
  static async take(cluster: Cluster, name: string, timeoutMs: number): Promise<TransactionalId> {
    const [coordinator] = (await cluster.link().call(findCoordinatorV4.api, TRANSACTION_KEY, [name])).coordinators;
    if (coordinator?.errorCode !== 0) throw BrokerError.of(coordinator?.errorCode ?? -1);
    const identity = await whenFree(() =>
      cluster.link(coordinator).call(initProducerIdV3.api, name, timeoutMs, -1n, -1),
    );
    return new TransactionalId(name, identity, coordinator);
  }

  /** Adds the shares' partitions to the transaction, which begins with the first. */
  async enlist(cluster: Cluster, shares: readonly Share[]): Promise<void> {
    const topics = [...groupBy(shares, ({ topic }) => topic)].map(([name, ofTopic]) => ({
      name,
      partitions: ofTopic.map(({ partition }) => partition),
    }));
    const request = { ...this.identity, transactionalId: this.name, verifyOnly: false, topics };
    await whenFree(async () => {
      const answer = await cluster.link(this.#coordinator).call(addPartitionsToTxnV3.api, [request]);
      for (const { name, resultsByPartition } of answer.resultsByTransaction.flatMap((one) => one.topicResults)) {
        for (const { partitionErrorCode: errorCode } of resultsByPartition) {
          if (errorCode === CONCURRENT_TRANSACTIONS) return { errorCode };
          if (errorCode === 0 || errorCode === NOT_ATTEMPTED) continue;
          cluster.forget(name);
          throw BrokerError.of(errorCode, name);
        }
      }
      return { errorCode: 0 };
    });
  }

  async commit(cluster: Cluster): Promise<void> {
    const { producerId, producerEpoch } = this.identity;
    await whenFree(() =>
      cluster.link(this.#coordinator).call(endTxnV3.api, this.name, producerId, producerEpoch, true),
    );
  }
}
