import { infinispanContract } from './contract.ts';

infinispanContract('rest');
