import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Invalid } from '../errors/problem.js';
import { digest } from '../names/digest.js';
import type { Project } from '../project/project.js';
import { repoPath } from '../project/sites.js';

const PROFILE = /^seccomp[=:](?!(?:unconfined|builtin)$)(.+)$/;

/** The seccomp profiles that services name, by their entry in `security_opt`. Compose reads them where it runs itself. */
export async function readSeccompProfiles(project: Project): Promise<Map<string, string>> {
  const profiles = new Map<string, string>();
  for (const [name, { security_opt = [] }] of Object.entries(project.model.services)) {
    for (const option of security_opt) {
      const path = PROFILE.exec(option)?.[1];
      if (!path) continue;
      const [content] = await project.request.files.read([path.startsWith('/') ? path : repoPath(project, path)]);
      const missing = `${path} does not exist. Commit it, or place it on the server.`;
      if (!content) throw new Invalid([project.at('error', ['services', name, 'security_opt', path], missing)]);
      profiles.set(option, content.toString());
    }
  }
  return profiles;
}

/** `security_opt` with each profile where Compose finds it. */
export function withLocalProfiles(options: string[], profiles: Map<string, string>, dataDir: string): string[] {
  return options.map((option) => {
    const content = profiles.get(option);
    if (content === undefined) return option;
    const file = join(dataDir, 'seccomp', `${digest(content)}.json`);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(`${file}.new`, content);
    renameSync(`${file}.new`, file);
    return `seccomp=${file}`;
  });
}
