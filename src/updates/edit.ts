import { escapeRegExp } from '../errors/mask.js';
import { isSops } from '../formats/sops/decrypt.js';
import type { Edits } from '../git/commit.js';
import { unique } from '../lists.js';
import type { Project } from '../project/project.js';
import { referenceOf } from '../registry/reference.js';
import { loadProject } from '../validation/load.js';
import type { ImageUpdate } from './model.js';
import { rawText } from './raw-text.js';
import { versionOf } from './versions.js';

// Which text gives a service its tag depends on overrides, anchors, includes and variables. Compose knows all of that,
// so each place where the old version stands is changed on trial, and kept if Compose then names the wanted image.

/** Each costs a run of Compose. */
const MOST_PLACES = 60;

interface Swap {
  from: string;
  to: string;
}

interface Place extends Swap {
  path: string;
  offset: number;
  line: string;
}

/** Images by service. */
type Images = Record<string, string | undefined>;

export interface Rewrite {
  edits: Edits;
  /** Those that the edits make. */
  made: ImageUpdate[];
  /** Those whose version stands in no file that may be edited, or is shared with a service that must stay. */
  unplaced: ImageUpdate[];
}

/** Only the number is looked for, since a prefix or suffix may stand elsewhere, as in `v${VERSION}-alpine`. */
function swapsOf({ image, next_image }: ImageUpdate): Swap[] {
  const [old, next] = [referenceOf(image), referenceOf(next_image)];
  return [
    { from: versionOf(old.tag)?.number ?? '', to: versionOf(next.tag)?.number ?? '' },
    { from: old.digest?.split(':')[1] ?? '', to: next.digest?.split(':')[1] ?? '' },
  ].filter(({ from, to }) => from !== to);
}

/** Updates with the same change may share a place, so they are made together or not at all. */
function bundlesOf(updates: ImageUpdate[]): ImageUpdate[][] {
  const keyOf = (update: ImageUpdate): string => JSON.stringify(swapsOf(update)[0]);
  return unique(updates.map(keyOf)).map((key) => updates.filter((update) => keyOf(update) === key));
}

function placesOf(files: Edits, bundle: ImageUpdate[]): Place[] {
  const swaps = [...new Map(bundle.flatMap(swapsOf).map((swap) => [JSON.stringify(swap), swap])).values()];
  const places = [...files].flatMap(([path, bytes]) => {
    const { text } = rawText(bytes);
    return swaps.flatMap((swap) =>
      [...text.matchAll(new RegExp(`(?<!\\d\\.?)${escapeRegExp(swap.from)}(?!\\.?\\d)`, 'g'))].map(({ index }) => ({
        ...swap,
        path,
        offset: index,
        line: text.slice(text.lastIndexOf('\n', index) + 1, index),
      })),
    );
  });
  const likelihood = ({ line }: Place): number => Number(/image|tag|version|&/i.test(line));
  return places.filter(({ line }) => !/^\s*#/.test(line)).sort((a, b) => likelihood(b) - likelihood(a));
}

function editsAt(files: Edits, places: Place[]): Edits {
  const edit = (path: string): [string, Buffer] => {
    const { text, toBytes } = rawText(files.get(path) as Buffer);
    const fromTheEnd = places.filter((place) => place.path === path).sort((a, b) => b.offset - a.offset);
    const swap = (sofar: string, { offset, from, to }: Place): string =>
      sofar.slice(0, offset) + to + sofar.slice(offset + from.length);
    return [path, toBytes(fromTheEnd.reduce(swap, text))];
  };
  return new Map(unique(places.map(({ path }) => path)).map(edit));
}

function imagesIn({ model }: Project): Images {
  return Object.fromEntries(Object.entries(model.services).map(([name, { image }]) => [name, image]));
}

async function imagesWith({ request }: Project, edits: Edits): Promise<Images> {
  const { files } = request;
  const read: typeof files.read = async (paths) =>
    (await files.read(paths)).map((bytes, index) => edits.get(files.realPath(paths[index] ?? '')) ?? bytes);
  const { project } = await loadProject({ ...request, files: { ...files, read } }, () => []);
  return project ? imagesIn(project) : {};
}

/** Whether something changed, and all that changed is a tag or a digest that is now as it is wanted. */
function isProgress(before: Images, after: Images, wanted: Images): boolean {
  const changed = Object.keys(before).filter((name) => before[name] !== after[name]);
  const isCloser = (name: string): boolean => {
    const [old, now, goal] = [before, after, wanted].map((images) => images[name]?.split('@') ?? []);
    return [0, 1].every((part) => now?.[part] === old?.[part] || now?.[part] === goal?.[part]);
  };
  return changed.length > 0 && changed.every(isCloser);
}

async function editableFiles({ request, inputs }: Project, mayEdit: (path: string) => boolean): Promise<Edits> {
  const paths = unique([...inputs.texts.keys()].map((path) => request.files.realPath(path))).filter(mayEdit);
  const contents = await request.files.read(paths);
  return new Map(contents.flatMap((bytes, index) => (bytes && !isSops(bytes) ? [[paths[index] ?? '', bytes]] : [])));
}

/** The smallest change to an app's files that gives its services these images. */
export async function rewrite(
  project: Project,
  updates: ImageUpdate[],
  mayEdit: (path: string) => boolean,
): Promise<Rewrite> {
  const files = await editableFiles(project, mayEdit);
  let settled = { places: [] as Place[], images: imagesIn(project) };
  const made: ImageUpdate[] = [];
  for (const bundle of bundlesOf(updates)) {
    const wanted = { ...settled.images, ...Object.fromEntries(bundle.map((each) => [each.service, each.next_image])) };
    let tried = settled;
    const isDone = (): boolean => bundle.every(({ service, next_image }) => tried.images[service] === next_image);
    for (const place of placesOf(files, bundle).slice(0, MOST_PLACES)) {
      if (isDone()) break;
      if (tried.places.some(({ path, offset }) => path === place.path && offset === place.offset)) continue;
      const places = [...tried.places, place];
      const images = await imagesWith(project, editsAt(files, places));
      if (isProgress(tried.images, images, wanted)) tried = { places, images };
    }
    if (!isDone()) continue;
    settled = tried;
    made.push(...bundle);
  }
  return { edits: editsAt(files, settled.places), made, unplaced: updates.filter((each) => !made.includes(each)) };
}
