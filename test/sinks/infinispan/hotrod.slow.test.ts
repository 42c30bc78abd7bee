import { infinispanContract } from './contract.ts';

infinispanContract('hotrod');
