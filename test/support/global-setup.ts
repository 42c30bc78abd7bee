import { obtainRedis } from '../../scripts/servers/redis-binary.ts';

export default obtainRedis;
