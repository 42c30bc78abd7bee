import type { Capture } from '../../capture/capture.ts';
import { identifier, literal } from '../../clients/postgres/sql.ts';
import type { Offset } from '../../model/position.ts';
import type { Lock, SourceAdmin } from '../admin.ts';
import type { SourceContext } from '../source.ts';
import { checkPostgres } from './check.ts';
import { Connections } from './connections.ts';
import { SlotLock } from './lock.ts';
import { readOffset } from './position.ts';
import { Publisher } from './publication.ts';
import type { Settings } from './run.ts';
import { findSlot } from './slot.ts';

export class PostgresAdmin implements SourceAdmin {
  readonly #settings: Settings;
  readonly #context: SourceContext;
  readonly #capture: Capture;
  readonly #connections: Connections;

  constructor(settings: Settings, context: SourceContext, capture: Capture) {
    this.#settings = settings;
    this.#context = context;
    this.#capture = capture;
    // The user's statements might write.
    this.#connections = new Connections({ ...settings.connection, initialStatements: undefined }, context.status);
  }

  check(offset: Offset | undefined): ReturnType<SourceAdmin['check']> {
    const parts = { context: this.#context, capture: this.#capture, connections: this.#connections };
    return checkPostgres(this.#settings, parts, offset);
  }

  async isInUse(): Promise<boolean> {
    const slot = await findSlot(await this.#connections.shared('catalog'), this.#settings.replication.slot);
    return Boolean(slot?.activePid);
  }

  validate(offset: Offset): void {
    readOffset(offset);
  }

  async planTeardown(): Promise<{ statements: string[]; kept: string[] }> {
    const { replication } = this.#settings;
    const session = await this.#connections.shared('catalog');
    const slot = literal(replication.slot);
    const statements = (await findSlot(session, replication.slot)) ? [`SELECT pg_drop_replication_slot(${slot});`] : [];
    const publications = await new Publisher(session, replication, this.#capture).find();
    if (!publications) return { statements, kept: [] };
    const { main, companion } = publications;
    const others = await session.query<{ name: string }>(
      'looking for other slots',
      `SELECT slot_name AS name FROM pg_catalog.pg_replication_slots
       WHERE database = current_database() AND plugin = 'pgoutput' AND slot_name <> ${slot}`,
    );
    const keep = (reason: string) => ({ statements, kept: [`The publication ${main.name} stays: ${reason}.`] });
    if (!main.isOurs) return keep('Tailrace did not make it');
    if (others.length > 0) return keep(`the slot ${others.map(({ name }) => name).join(', ')} may be using it`);
    const ours = [main, ...(companion ? [companion] : [])];
    const drops = ours.map(({ name }) => `DROP PUBLICATION ${identifier(name)};`);
    if (!ours.every(({ mayDrop }) => mayDrop)) return keep(`only its owner may run ${drops.join(' ').slice(0, -1)}`);
    return { statements: [...statements, ...drops], kept: [] };
  }

  async execute(statement: string): Promise<void> {
    await (await this.#connections.shared('catalog')).query(`running ${statement}`, statement);
  }

  lock(): Lock {
    return new SlotLock(this.#connections, this.#settings.replication.slot);
  }

  close(): void {
    this.#connections.close();
  }
}
