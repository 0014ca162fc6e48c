import { compose } from '../../compose/cli.js';
import { toMs } from '../../formats/duration.js';
import type { Revision } from '../revision.js';
import type { ImageOptions } from './image.js';

export const PULL_FAILED = 'A pull failed.';

export async function pullAll(
  { config, host, model }: Revision,
  names: string[],
  { progress, signal }: ImageOptions,
): Promise<void> {
  const services = Object.fromEntries(
    names.map((name) => [name, { image: model.services[name]?.image, platform: model.services[name]?.platform }]),
  );
  const what = `${PULL_FAILED} Check the image name, and for a private registry run \`docker login\` as the user that davit runs as`;
  progress.info(
    `Pulling ${Object.values(services)
      .map(({ image }) => image)
      .join(', ')}`,
  );
  await compose(host.server, { name: model.name, services }, ['pull', '--quiet'], what, {
    signal,
    timeoutMs: toMs(config.build_timeout),
  });
}
