import { afterEach } from 'vitest';
import { abandonLoads } from './load.js';

afterEach(abandonLoads);
