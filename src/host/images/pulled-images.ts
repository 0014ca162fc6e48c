import pLimit from 'p-limit';
import { messageOf } from '../../errors/failure.js';
import { unique } from '../../lists.js';
import { digest } from '../../names/digest.js';
import { parseImageName } from '../../names/image.js';
import { unless } from '../../server/answers.js';
import type { Server } from '../../server/server.js';
import type { Progress } from '../../store/progress.js';
import { imagesOf } from '../record.js';
import type { Records } from '../records.js';
import { isMarked, MARKS, markRepo, markTag, shortId } from './pull-marks.js';

const HOLDS = 'davit/wanted.';

/**
 * Frees the images that davit pulled. Any `davit/` tag but a mark keeps an image: that of a kept release, or the hold of
 * one under way. Holds are tags too, so that another root on the same engine respects them.
 */
export class PulledImages {
  private readonly server: Server;
  private readonly records: Records;
  /** The image names of each release under way, by app. */
  private readonly wanted = new Map<string, string[]>();
  /** No hold may slip in between the last look at an image and its removal. */
  private readonly inTurn = pLimit(1);

  constructor(server: Server, records: Records) {
    this.server = server;
    this.records = records;
  }

  /** Keeps what goes by these names until `letGo`. */
  async hold(app: string, names: string[], progress: Progress): Promise<void> {
    this.wanted.set(app, names);
    if (names.length === 0) return;
    await this.inTurn(async () => {
      for (const { id, tags } of await this.tagged(`${MARKS}*`))
        if (names.some((name) => isMarked(name, tags))) await this.tag(id, this.holdRepo(app), shortId(id));
    }).catch((error) => progress.warn(`Its images could not be held against clearing up: ${messageOf(error)}`));
  }

  /** Also drops the holds that a crash left. */
  async letGo(app: string): Promise<void> {
    this.wanted.delete(app);
    for (const { tags } of await this.inTurn(() => this.tagged(this.holdRepo(app))))
      for (const tag of tags.filter((each) => each.startsWith(`${this.holdRepo(app)}:`))) await this.untag(tag);
  }

  /** Runs a pull of `names`, and marks what it brought. One that fails may have brought some. */
  async marking(names: string[], progress: Progress, pull: () => Promise<void>): Promise<void> {
    const warn = (error: unknown): undefined =>
      void progress.warn(`davit could not note what it pulled, so remove that yourself when done: ${messageOf(error)}`);
    const before = await this.server.docker.listImages({ all: true }).catch(warn);
    try {
      await pull();
    } finally {
      const tagsBefore = new Map(before?.map(({ Id, RepoTags }) => [Id, RepoTags ?? []]));
      if (before) for (const name of unique(names)) await this.inTurn(() => this.mark(name, tagsBefore)).catch(warn);
    }
  }

  /** Removes each image that this root pulled and nothing needs. */
  async sweep(): Promise<void> {
    const marked = await this.tagged(markRepo(this.server.profile.root));
    if (marked.length === 0) return;
    // A release that was cut off once it was live has its record, and no tags yet.
    const [containers, records] = await Promise.all([
      this.server.docker.listContainers({ all: true }),
      this.records.all(),
    ]);
    const used = new Set([...containers.map(({ ImageID }) => ImageID), ...records.flatMap(imagesOf)]);
    for (const { id } of marked) if (!used.has(id)) await this.inTurn(() => this.free(id));
  }

  private async mark(name: string, tagsBefore: Map<string, string[]>): Promise<void> {
    const image = await unless(this.server.docker.getImage(name).inspect(), [400, 404]);
    if (!image) return;
    const { reference } = parseImageName(name);
    const earlier = tagsBefore.get(image.Id);
    // An image that was there is the user's, unless this is only a new name for one that davit pulled.
    if (earlier && (!earlier.some((tag) => tag.startsWith(MARKS)) || earlier.includes(reference))) return;
    for (const [app, names] of this.wanted)
      if (names.some((each) => parseImageName(each).reference === reference))
        await this.tag(image.Id, this.holdRepo(app), shortId(image.Id));
    await this.tag(image.Id, markRepo(this.server.profile.root), markTag(name, image.Id));
  }

  /** Takes away the names that davit's pulls gave an image. The engine deletes it with its last name, and never by force. */
  private async free(id: string): Promise<void> {
    const image = await unless(this.server.docker.getImage(id).inspect());
    // The containerd store lists digest references among the tags.
    const tags = (image?.RepoTags ?? []).filter((tag) => !tag.includes('@'));
    if (tags.some((tag) => tag.startsWith('davit/') && !tag.startsWith(MARKS))) return;
    const marks = tags.filter((tag) => tag.startsWith(`${markRepo(this.server.profile.root)}:`));
    const others = tags.filter((tag) => !marks.includes(tag));
    const isOurs = (name: string): boolean => isMarked(name, marks) && !isMarked(name, others);
    // Removing a digest reference can take the tags of its repo with it.
    const staying = others.filter((tag) => !isOurs(tag)).map((tag) => parseImageName(tag).repo);
    const digests = (image?.RepoDigests ?? []).filter((name) => !staying.includes(parseImageName(name).repo));
    // The marks go last, so that a sweep that is cut off can be repeated.
    for (const name of [...[...others, ...digests].filter(isOurs), ...marks]) await this.untag(name);
  }

  private holdRepo(app: string): string {
    return HOLDS + digest([this.server.profile.root, app], 12);
  }

  private async tagged(pattern: string): Promise<{ id: string; tags: string[] }[]> {
    const listed = await this.server.docker.listImages({ filters: { reference: [pattern] } });
    return listed.map(({ Id, RepoTags }) => ({ id: Id, tags: RepoTags ?? [] }));
  }

  private async tag(id: string, repo: string, tag: string): Promise<void> {
    await unless(this.server.docker.getImage(id).tag({ repo, tag }));
  }

  private async untag(name: string): Promise<void> {
    await unless(this.server.docker.getImage(name).remove({ noprune: true }), [404, 409]);
  }
}
