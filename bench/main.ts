// `npm run bench` runs every part; `npm run bench -- deploy hold` runs those. docs/performance.md has the figures.
import { Homelab } from '../test/support/homelab.js';
import { benchBackup, benchCheckpoint } from './data.js';
import { benchAgent, benchDeploy, benchHold, benchLoss } from './deploy.js';
import { benchFiles } from './files.js';
import { benchReload } from './reload.js';
import { benchScale } from './scale.js';
import { benchThroughput } from './throughput.js';

const parts = {
  deploy: benchDeploy,
  loss: benchLoss,
  hold: benchHold,
  reload: benchReload,
  agent: benchAgent,
  throughput: benchThroughput,
  checkpoint: benchCheckpoint,
  backup: benchBackup,
  files: benchFiles,
  scale: benchScale,
};
const asked = process.argv.slice(2);
const unknown = asked.find((name) => !(name in parts));
if (unknown) throw new Error(`There is no part "${unknown}". The parts are: ${Object.keys(parts).join(', ')}.`);

for (const [name, run] of Object.entries(parts).filter(([each]) => asked.length === 0 || asked.includes(each))) {
  const lab = await Homelab.create({
    config: { admin_token: crypto.randomUUID() },
    // As wide as davit's default, for hundreds of apps.
    profile: { tls: ['scale', 'reload'].includes(name) ? 'internal' : 'none', subnets: '10.209.0.0/16' },
  });
  try {
    await lab.serve();
    await run(lab);
  } finally {
    await lab.close();
  }
}
