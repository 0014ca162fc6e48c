import { digest } from '../../names/digest.js';
import { toLabel } from '../../names/label.js';
import { unless } from '../../server/answers.js';
import type { Server } from '../../server/server.js';

/** davit's tags for an app all start with this, and it removes no others. */
export function namespace(server: Server, app: string): string {
  return `davit/${toLabel(app)}.${digest([server.profile.root, app], 6)}`;
}

export function keepTag(server: Server, app: string, id: string): string {
  return `${namespace(server, app)}/kept:${id.replace('sha256:', '').slice(0, 16)}`;
}

/** Tags the images that are to be kept, so that no later pull or prune loses them, and drops davit's other tags for the app. */
export async function keepOnlyImages(server: Server, app: string, ids: string[]): Promise<void> {
  const { docker } = server;
  const own = `${namespace(server, app)}/`;
  const listed = await docker.listImages({ filters: { reference: [`${own}*`] } });
  const tags = listed.flatMap(({ Id, RepoTags }) =>
    (RepoTags ?? []).filter((tag) => tag.startsWith(own)).map((tag) => ({ id: Id, tag })),
  );
  for (const id of new Set(ids)) {
    const name = keepTag(server, app, id);
    const [repo = '', tag] = name.split(':');
    if (!tags.some((each) => each.tag === name)) await unless(docker.getImage(id).tag({ repo, tag }));
  }
  for (const { id, tag } of tags) if (!ids.includes(id)) await unless(docker.getImage(tag).remove(), [404, 409]);
}
