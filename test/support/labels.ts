import { stringify } from 'yaml';
import type { Service } from '../../src/compose/model.js';
import { appSchema } from '../../src/config/schema/app.js';
import { problemIn, YamlFile } from '../../src/formats/yaml-file.js';
import { folderFiles } from '../../src/project/folder-files.js';
import { ProjectInputs } from '../../src/project/inputs.js';
import type { Project } from '../../src/project/project.js';

/** Labels of one Traefik router, middleware or service. */
const section = (kind: string) => (name: string, options: Record<string, string>) =>
  Object.fromEntries(Object.entries(options).map(([key, value]) => [`traefik.http.${kind}.${name}.${key}`, value]));
export const [router, middleware, upstream] = ['routers', 'middlewares', 'services'].map(section);

export const hashOf = (letter: string) => `$2y$05$${letter.repeat(53)}`;

/** A project with these services as Compose's model, for tests that need no Compose. */
export function projectWith(services: Record<string, Service>, trusted = true): Project {
  const request = { app: 'blog', folder: '.', files: folderFiles('test/support'), trusted };
  const yaml = () => [new YamlFile('compose.yaml', stringify({ services }))];
  let files: YamlFile[] | undefined;
  return {
    request,
    inputs: new ProjectInputs(request),
    model: { name: 'blog', services },
    settings: appSchema.parse({}),
    at: (severity, path, message) => {
      files ??= yaml();
      return problemIn(files, severity, path, message);
    },
  };
}
