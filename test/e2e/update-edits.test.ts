import { expect, test } from 'vitest';
import { folderFiles } from '../../src/project/folder-files.js';
import type { Project } from '../../src/project/project.js';
import type { ProjectRequest } from '../../src/project/request.js';
import { rewrite } from '../../src/updates/edit.js';
import type { ImageUpdate } from '../../src/updates/model.js';
import { loadProject } from '../../src/validation/load.js';
import { folderWith, SAVED_AS } from '../support/folders.js';
import type { Files } from '../support/repo.js';
import { read, webWith } from '../support/validation.js';

const [OLD, NEW] = ['a', 'b'].map((digit) => `sha256:${digit.repeat(64)}`);

/** Asks for 1.10 in the place of 1.9, for every service that has it but `stays`. */
async function update(files: Files, request: Partial<ProjectRequest> = {}) {
  const asking = { app: 'blog', folder: '.', files: folderFiles(folderWith(files)), trusted: true, ...request };
  const project = (await loadProject(asking, () => [])).project as Project;
  const updates = Object.entries(project.model.services)
    .map(([service, { image = '' }]) => ({
      service,
      image,
      next_image: image.replace('1.9', '1.10').replace(OLD, NEW),
    }))
    .filter(({ service, image, next_image }) => service !== 'stays' && image !== next_image);
  return rewrite(project, updates as ImageUpdate[], (path) => path in files);
}

test('changes the version where it takes effect, and nowhere else', async () => {
  // A § stands where 1.9 must become 1.10.
  const marked = {
    'compose.yaml': `# app:1.9
include: [more/compose.yaml]
x-image: &image   'anchored:§'   # was 1.9
services:
  one: { image: *image, environment: { NOTE: "1.9" } }
  two: { image: *image }
  stays: { image: "app:1.9" }
  overridden: { image: "app:1.9" }
  default: { image: "app:\${UNSET:-§}" }
  variable: { image: "app:v\${VERSION:-1.9}-alpine" }
  pinned: { image: "app:§@¶" }
`,
    'compose.override.yaml': 'services:\n  overridden:\n    image: app:§',
    'more/compose.yaml': 'services:\n  included:\n    image: app:§\n',
    '.env': 'OTHER=1.9\nVERSION=§\n',
  };
  const filled = (version: string, digest: string) =>
    Object.entries(marked).map(([path, text]) => [path, text.replaceAll('§', version).replace('¶', digest)]);
  const { edits, unplaced } = await update(Object.fromEntries(filled('1.9', OLD)));
  expect(unplaced).toEqual([]);
  expect([...edits].map(([path, bytes]) => [path, String(bytes)]).sort()).toEqual(filled('1.10', NEW).sort());
});

test.each(Object.entries(SAVED_AS))('a file saved as %s stays so, behind its symlink', async (_name, save) => {
  const text = (tag: string) => save(`# Café ☕\nservices:\n  web:\n    image: app:${tag}\n`);
  const { edits } = await update({ 'compose.yaml': { symlink: 'real.yaml' }, 'real.yaml': text('1.9') });
  expect([...edits]).toEqual([['real.yaml', text('1.10')]]);
});

test('a tag that is set outside the repo, or shared with a service that must stay, is left alone', async () => {
  const services = (other: string) => ({
    'compose.yaml': `services:\n  web: { image: "app:\${TAG:-1.9}" }\n  ${other}`,
  });
  const outside = await update(services('other: { image: "b:2" }'), { variables: { TAG: '1.9' } });
  const shared = await update({ ...services('stays: { image: "b:${TAG}" }'), '.env': 'TAG=1.9' });
  for (const { edits, unplaced } of [outside, shared])
    expect([edits.size, unplaced.map(({ service }) => service)]).toEqual([0, ['web']]);
});

test('a rule for a service that does not exist is pointed out', async () => {
  const { warnings } = await read(webWith('', 'x-davit: { updates: { services: { wbe: none } } }\n'));
  expect(warnings).toEqual([expect.stringMatching(/^compose.yaml:6: There is no service "wbe" to update.*web/)]);
});
