import { redis } from './database.mjs';

// The old version still serves while these run, so each must leave the data usable for it.
const migrations = [
  ['RPUSH', 'entries', 'Welcome to the guestbook.'],
  // Add the next one here.
];

const [applied = 0] = await redis('GET', 'schema');
for (let index = Number(applied); index < migrations.length; index++) {
  await redis(...migrations[index]);
  await redis('SET', 'schema', index + 1);
  console.log(`Applied migration ${index + 1}`);
}
