import { chosenPostgres } from '../../scripts/servers/postgres-binary.ts';
import { obtainRedis } from '../../scripts/servers/redis-binary.ts';

export default async function obtainServers() {
  obtainRedis();
  await chosenPostgres();
}
