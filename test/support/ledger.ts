import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DOCKERFILE, server } from './apps.js';
import type { Homelab } from './homelab.js';

// An app that appends each POST to /data/journal, and runs only on data of its own schema.

const REFUSES = `if (fs.existsSync('/data/schema') && fs.readFileSync('/data/schema', 'utf8') > SCHEMA) { console.error('The schema is newer than this version.'); process.exit(2); }
fs.writeFileSync('/data/schema', SCHEMA);`;

export const ledgerCode = (version: string, schema = 1, more = '') =>
  server(version, `const SCHEMA = '${schema}';\n${REFUSES}\n${more}`);

/** Changes the schema, empties the journal and exits. */
export const WRECKER = ledgerCode(
  'wrecker',
  9,
  "fs.writeFileSync('/data/journal', ''); fs.writeFileSync('/data/junk', ''); process.exit(1);",
);

export const ledger = (web: object = {}, settings: object = {}, services: object = {}) => ({
  Dockerfile: DOCKERFILE,
  'server.js': ledgerCode('v1'),
  'compose.yaml': {
    services: {
      web: { build: '.', environment: { JOURNAL: '/data/journal' }, volumes: ['./data:/data'], ...web },
      ...services,
    },
    'x-davit': { watch: '0s', ...settings },
  },
});

export const linesOf = (text: string) => text.split('\n').filter(Boolean).sort();

export const journalOf = (lab: Homelab, app: string) =>
  linesOf(readFileSync(join(lab.root, 'apps', app, 'data/journal'), 'utf8'));
