import { expect, test } from 'vitest';
import { folderWith } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { attempt } from '../support/processes.js';
import { read, webWith } from '../support/validation.js';

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
const onSwarm = (lines: string, rest = '', trusted = true) => read(webWith(lines, rest), { swarm: true, trusted });

test('what Swarm cannot do is an error, by line', async () => {
  const lines = `privileged: true
ports: ["127.0.0.1:8080:80"]
depends_on: { migrate: { condition: service_completed_successfully } }`;
  expect((await onSwarm(lines, '  migrate:\n    image: web:1\n')).errors).toEqual(
    like(
      /:5: Swarm cannot give web its privileged/,
      /:6: .* every address, not only on 127.0.0.1/,
      /:8: .* wait for migrate/,
    ),
  );
});

test('a job in a one-off container is an error', async () => {
  const { errors } = await onSwarm('scale: 0', 'x-davit: { jobs: [{ name: tidy, service: web }] }');
  expect(errors).toEqual(like(/:6: On Swarm, a job runs only in a service that keeps running/));
});

test('what Swarm ignores, or what keeps a service on one node, is a warning', async () => {
  const ofSwarm = async (lines: string, rest = '') => {
    const [plain, swarm] = await Promise.all([read(webWith(lines, rest)), onSwarm(lines, rest)]);
    expect(swarm.errors).toEqual([]);
    return swarm.warnings.filter((warning) => !plain.warnings.includes(warning));
  };
  const data = 'volumes: { data: {} }';
  expect(await ofSwarm('shm_size: 1g\nvolumes: ["./conf:/conf:ro", /cache]')).toEqual(
    like(
      /:5: Swarm ignores shm_size/,
      /:6: conf is a relative bind mount.* only on the profile's node/,
      /:6: .*\/cache empty/,
    ),
  );
  expect(await ofSwarm('volumes: ["data:/data"]', data)).toEqual(like(/:5: The data in data is on one node/));
  expect(await ofSwarm('volumes: ["/mnt/media:/media:ro"]')).toEqual(like(/:5: \/mnt\/media must exist on every node/));
  expect(
    await ofSwarm('volumes: ["data:/data"]\ndeploy: { placement: { constraints: [node.hostname==nas] } }', data),
  ).toEqual([]);
});

test('a repo that is not trusted may not have Swarm fill in a mount or a host name', async () => {
  const lines = `hostname: "{{.Node.Hostname}}"\nvolumes: ["./{{.Task.Slot}}:/data"]`;
  expect((await onSwarm(lines)).errors).toEqual([]);
  expect((await onSwarm(lines, '', false)).errors).toEqual(
    expect.arrayContaining(like(/:5: hostname: a Swarm template/, /:6: volumes: a Swarm template/)),
  );
});

test('davit validate applies these rules for a Swarm profile only', async () => {
  const cwd = folderWith({
    ...webWith('network_mode: host'),
    'davit.yaml': 'sources: []\n',
    'profiles/home.yaml': { domain: 'home.test' },
    'profiles/cluster.yaml': { domain: 'cluster.test', orchestrator: 'swarm' },
  });
  const validate = (profile: string) => attempt([process.execPath, DAVIT, 'validate', '--profile', profile], { cwd });
  expect((await validate('home')).code).toBe(0);
  expect(await validate('cluster')).toMatchObject({ code: 1, stdout: expect.stringContaining('its network_mode') });
});
