import type { AppName } from '../reference-homelab/apps.js';
import type { ReferenceHomelab } from '../reference-homelab/homelab.js';

/** By the file that each spoils: a release that exits, a build that fails, and a Compose file that is refused. */
export const MISTAKES = {
  'server.js': 'process.exit(1);\n',
  Dockerfile: 'RUN false\n',
  'compose.yaml': 'servces: {}\n',
};

async function expectOutcome(homelab: ReferenceHomelab, app: AppName, commit: string, expected: string) {
  const { state, error } = await homelab.outcome(app, commit);
  if (state !== expected) throw new Error(`A push to ${app} should have ${expected}, and ${state}. ${error}`);
}

/** Pushes a new version with a mistake in it, and then mends that. */
export async function pushAndMend(homelab: ReferenceHomelab, app: AppName, file: keyof typeof MISTAKES) {
  const path = `stacks/${app}/${file}`;
  const sound = homelab.repo.read(path);
  const spoiled = { ...(await homelab.nextVersion(app)), [path]: sound + MISTAKES[file] };
  await expectOutcome(homelab, app, await homelab.push(spoiled), 'failed');
  await expectOutcome(homelab, app, await homelab.push({ [path]: sound }), 'succeeded');
}

function untilItAnswers(homelab: ReferenceHomelab, app: AppName) {
  return homelab.davit.until(`${app} to be back`, () =>
    homelab
      .visit(app)('/')
      .then(Boolean, () => false),
  );
}

/** Kills an app's process, which Docker starts again. */
export async function crash(homelab: ReferenceHomelab, app: AppName) {
  const container = await homelab.container(app);
  const pid = () => homelab.docker('inspect', '--format={{.State.Pid}}', container);
  const killed = await pid();
  await homelab.server.run('sh', '-c', 'kill -9 "$0"', killed);
  await homelab.davit.until(`${app} to start again`, async () => ![killed, '0'].includes(await pid()));
  await untilItAnswers(homelab, app);
}

/** Removes an app's container, which davit puts back. */
export async function removeContainer(homelab: ReferenceHomelab, app: AppName) {
  const { davit } = homelab;
  const latest = () =>
    davit.sql("SELECT max(number) AS number FROM releases WHERE app = ? AND state = 'succeeded'", app)[0].number;
  const earlier = latest();
  await homelab.docker('rm', '--force', await homelab.container(app));
  await davit.until(`${app} to be healed`, () => latest() !== earlier);
  await untilItAnswers(homelab, app);
}
