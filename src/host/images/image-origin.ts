import { parseImageName } from '../../names/image.js';
import { usesContainerdStore } from '../../server/image-store.js';
import type { Server } from '../../server/server.js';
import { isMarked } from './pull-marks.js';

/** The part of an image's inspection that tells where it came from. */
export interface InspectedImage {
  Id: string;
  RepoTags?: string[] | null;
  RepoDigests?: string[] | null;
  /** Since Docker 29. */
  Identity?: { Pull?: { Repository?: string }[] };
  Manifests?: { Available: boolean }[];
}

/** The containerd store gives every tag a digest, so that proves nothing there. */
function wasPulled(name: string, { Identity, RepoTags, Manifests }: InspectedImage): boolean {
  const { repo } = parseImageName(name);
  if (isMarked(name, RepoTags ?? [])) return true;
  if (Identity) return !!Identity.Pull?.some(({ Repository = '' }) => parseImageName(Repository).repo === repo);
  // A pull fetches one platform of many, while a build has all that it lists.
  return !!Manifests?.some(({ Available }) => !Available) || /^[^/]*[.:][^/]*\//.test(name);
}

export function digestsIn(name: string, image: InspectedImage, containerdStore: boolean): string[] {
  // There the ID is the digest, and outlasts a tag that has moved on.
  if (containerdStore) return wasPulled(name, image) ? [image.Id] : [];
  const start = `${parseImageName(name).repo}@`;
  return (image.RepoDigests ?? []).filter((each) => each.startsWith(start)).map((each) => each.slice(start.length));
}

/** The digests by which the registry of `name` knows this image: none for one that was built, loaded or named here. */
export async function registryDigests({ docker }: Server, name: string, id: string): Promise<string[]> {
  const [image, info] = await Promise.all([docker.getImage(id).inspect({ manifests: true }), docker.info()]);
  return digestsIn(name, image, usesContainerdStore(info));
}
