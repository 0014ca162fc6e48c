import { folderFiles } from '../../src/project/folder-files.js';
import type { ProjectRequest } from '../../src/project/request.js';
import { runtimeOf } from '../../src/runtime/pick.js';
import { loadProject } from '../../src/validation/load.js';
import { folderWith } from './folders.js';
import type { Files } from './repo.js';

/** Reads these files through the real Compose. Problems come as `file:line: message`. */
export async function read(files: Files, { swarm, ...request }: Partial<ProjectRequest> & { swarm?: boolean } = {}) {
  const folder = folderFiles(folderWith(files));
  const { project, problems } = await loadProject(
    {
      app: 'blog',
      folder: '.',
      files: folder,
      trusted: true,
      ...request,
    },
    runtimeOf({ orchestrator: swarm ? 'swarm' : 'compose' }).rules,
  );
  const listed = (severity: string) =>
    problems
      .filter((each) => each.severity === severity)
      .map(({ file, line, message }) => `${file}:${line}: ${message}`);
  return { model: project?.model, errors: listed('error'), warnings: listed('warning') };
}

/** A Compose file whose service `web` has these lines, from line 5 on, followed by `rest`. */
export function webWith(lines: string, rest = '') {
  const own = lines.replace(/^(?=.)/gm, '    ');
  return { 'compose.yaml': `services:\n  web:\n    image: web:1\n    restart: always\n${own}\n${rest}` };
}
