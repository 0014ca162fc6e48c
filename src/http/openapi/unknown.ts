import type { Topic, Unknown } from '../../store/unknown.js';
import { number, shapeOf, text, time, wordsOf } from './shapes.js';

export const unknown = shapeOf<Unknown>({
  topic: wordsOf<Topic>({
    engine: 0,
    app: 0,
    forge: 0,
    registry: 0,
    backups: 0,
    dns: 0,
    certificates: 0,
    disks: 0,
    restarts: 0,
    external: 0,
    checkpoints: 0,
  }),
  subject: text,
  cause: text,
  since: time,
  tried_at: time,
  last_known: text.nullable(),
  last_seen_at: time.nullable(),
  age_seconds: number.nullable(),
  message: text,
});
