import { runCompose } from './cli.js';
import type { Mount } from './model.js';

/** Compose leaves `create_host_path` out where it has its default, which was false and is now true. So ask this one. */
async function unsaidMeansCreate(): Promise<boolean> {
  const input = JSON.stringify({ name: 'probe', services: { probe: { image: 'probe', volumes: ['/probe:/probe'] } } });
  const { stdout } = await runCompose(['--env-file', '/dev/null', '--file', '-', 'config'], {
    cwd: '/',
    env: {},
    input,
  });
  return /^ +bind: \{\}$/m.test(stdout.toString());
}

/** The sources of those mounts, as Compose printed them, that it would make if they were missing. */
export async function hostPathsToCreate(mounts: Mount[]): Promise<string[]> {
  const binds = mounts.filter(({ type, bind }) => type === 'bind' && bind);
  const unsaid = binds.some(({ bind }) => bind?.create_host_path === undefined) && (await unsaidMeansCreate());
  return binds.flatMap(({ bind, source }) => ((bind?.create_host_path ?? unsaid) && source) || []);
}
