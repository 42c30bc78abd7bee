import { type MySqlEndpoint, parseMySqlUrl } from '../../clients/mysql/jdbc-url.ts';
import type { Endpoint as PostgresEndpoint } from '../../clients/postgres/connect.ts';
import { parseJdbcUrl } from '../../clients/postgres/jdbc-url.ts';

type MaybeUser<Endpoint> = Omit<Endpoint, 'user'> & { readonly user: string | undefined };

export type JdbcUrl =
  | { readonly kind: 'postgres'; readonly endpoint: MaybeUser<PostgresEndpoint> }
  | { readonly kind: 'mysql'; readonly endpoint: MySqlEndpoint };

/** Reads `jdbc:postgresql://host:port/database?name=value&…`, or the same with `mysql` or `mariadb`. */
export function parseUrl(value: string): JdbcUrl {
  const [, scheme = '', host, database] =
    /^jdbc:(postgresql|mysql|mariadb):\/\/([^/?]+)\/([^?]+)(?:\?(.*))?$/i.exec(value) ?? [];
  if (!host || !database)
    throw new Error('expected jdbc:postgresql://host:port/database, or the same with mysql or mariadb');
  if (scheme.toLowerCase() === 'postgresql')
    return { kind: 'postgres', endpoint: parseJdbcUrl(value, 'Tailrace offsets') };
  return { kind: 'mysql', endpoint: parseMySqlUrl(value, 'preferred') };
}
