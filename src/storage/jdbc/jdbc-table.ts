import type { Values } from '../../config/setting.ts';
import { FatalError } from '../../model/errors.ts';
import type { Driver, Link, Query } from './link.ts';
import type { connectionSettings } from './settings.ts';

const TIMEOUT_MS = 20_000;

type Settings = Values<typeof connectionSettings> & { readonly table: string; readonly create: string };

/** Without a remedy, the failure may go away by itself. */
type Unusable = (reason: string, remedy?: string) => Error;

/** A store's table in Postgres, MySQL or MariaDB, which is made at the first use. */
export class JdbcTable {
  readonly #settings: Settings;
  readonly #doing: string;
  readonly #unusable: Unusable;
  #link: Link | undefined;
  #cut: (() => void) | undefined;

  constructor(settings: Settings, doing: string, unusable: Unusable) {
    this.#settings = settings;
    this.#doing = doing;
    this.#unusable = unusable;
  }

  /** Runs the action in one transaction. In its SQL, `%s` stands for the table. */
  use<T>(action: (query: Query) => Promise<T>): Promise<T> {
    return this.#transact(action, false) as Promise<T>;
  }

  /** As `use`, but it leaves nothing behind. Undefined if that rules out making the table. */
  rehearse<T>(action: (query: Query) => Promise<T>): Promise<T | undefined> {
    return this.#transact(action, true).finally(() => this.close());
  }

  async #transact<T>(action: (query: Query) => Promise<T>, isRehearsal: boolean): Promise<T | undefined> {
    const { url, table, create, user = url.endpoint.user ?? '', password = url.endpoint.password } = this.#settings;
    const { driver } = (await (url.kind === 'postgres' ? import('./postgres.ts') : import('./mysql.ts'))) as {
      driver: Driver<typeof url.endpoint>;
    };
    const named = (sql: string) => sql.replaceAll('%s', () => table);
    const deadline = setTimeout(() => this.close(), TIMEOUT_MS);
    try {
      const link =
        this.#link ??
        (await driver.open({ ...url.endpoint, user, password }, this.#doing, (cut) => {
          this.#cut = cut;
        }));
      await link.begin();
      if (link !== this.#link && !(await link.ensureTable(table, named(create), isRehearsal))) return undefined;
      this.#link = link;
      const result = await action((sql, values) => {
        deadline.refresh();
        return link.query(named(sql), values);
      });
      await link.query(isRehearsal ? 'ROLLBACK' : 'COMMIT');
      return result;
    } catch (error) {
      this.close();
      const failure = driver.explain(error, this.#doing);
      throw this.#unusable(failure.message, failure instanceof FatalError ? failure.remedy : undefined);
    } finally {
      clearTimeout(deadline);
    }
  }

  close(): void {
    this.#cut?.();
    this.#cut = undefined;
    this.#link = undefined;
  }
}
