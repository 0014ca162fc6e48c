import { existsSync } from 'node:fs';
import { posix } from 'node:path';
import { FILE_KINDS, fileMode, isRemoteContext, type Model, mapPaths, mountedPaths } from '../compose/model.js';
import type { Config, Source } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import { Invalid, type Problem, refuseErrors } from '../errors/problem.js';
import { decryptSops, isSops } from '../formats/sops/decrypt.js';
import type { Tree } from '../git/tree.js';
import type { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import { unique } from '../lists.js';
import { isWithin } from '../names/path.js';
import { refusal } from '../project/inputs.js';
import type { Project } from '../project/project.js';
import { repoPath } from '../project/sites.js';
import { blobId, type Manifest, pathsLeaving } from '../server/files.js';
import { findApps } from '../sources/find-apps.js';
import { secretsFromCommand } from '../sources/secrets-command.js';
import { secretsOf } from '../sources/sources.js';
import type { Target } from '../store/targets.js';
import type { RuntimeRules } from '../validation/load.js';
import { loadProject } from '../validation/load.js';
import { Layout } from './layout.js';
import { readSeccompProfiles } from './seccomp.js';

export interface RevisionRequest {
  config: Config;
  host: Host;
  source: Source;
  target: Target;
  tree: Tree;
  /** Where an earlier release, or a stack started by hand, has them. */
  folder?: string;
  project?: string;
  live: Manifest;
  /** Of every app on the server. */
  records: AppRecord[];
  /** Gains each path of the repo that the app turns out to depend on, even if reading then fails. */
  inputs: Set<string>;
}

/** One commit of one app, read and checked. Nothing has been built or changed yet. */
export interface Revision extends Omit<RevisionRequest, 'project'> {
  project: Project;
  warnings: Problem[];
  layout: Layout;
  /** With mounts where they are on the server. */
  model: Model;
  manifest: Manifest;
  /** Files that git does not hold as they are, by blob ID. */
  decrypted: Map<string, Buffer>;
  /** Blob IDs of secrets and configs that were placed on the server by hand. */
  byHand: Record<string, string>;
  /** Profiles by their entry in `security_opt`. */
  seccomp: Map<string, string>;
}

/** The paths of the repo that a service's build reads. */
export function buildPaths({ build }: Model['services'][string]): string[] {
  if (!build) return [];
  const contexts = [build.context, ...Object.values(build.additional_contexts ?? {})].filter(
    (path) => !isRemoteContext(path),
  );
  const dockerfile = posix.join(build.context, build.dockerfile ?? 'Dockerfile');
  return [...contexts, dockerfile, `${dockerfile}.dockerignore`].filter(
    (path) => isWithin(path, '.') && !isRemoteContext(path),
  );
}

function pathsRead(project: Project): string[] {
  const { model, settings, inputs } = project;
  const targets = (settings.sites ?? []).flatMap((site) => [site, ...site.routes]);
  const served = targets
    .flatMap((target) => [target.static?.root, target.upstream_tls?.ca_file])
    .flatMap((path) => (path ? repoPath(project, path) : []));
  const files = FILE_KINDS.flatMap((kind) => Object.values(model[kind] ?? {}).flatMap((source) => source.file ?? []));
  const services = Object.values(model.services).flatMap((service) => [
    ...mountedPaths(service, model),
    ...buildPaths(service),
  ]);
  return [...inputs.looked, ...served, ...files, ...services];
}

/** A preview shares a server with production, so it takes none of its ports or names. */
function isolatePreview(model: Model): void {
  for (const service of Object.values(model.services)) {
    service.expose = [
      ...(service.expose ?? []),
      ...(service.ports ?? []).map(({ target, protocol = 'tcp' }) => `${target}/${protocol}`),
    ];
    for (const [network, attachment] of Object.entries(service.container_name ? (service.networks ?? {}) : {})) {
      Object.assign(service.networks ?? {}, {
        [network]: { ...attachment, aliases: [...(attachment?.aliases ?? []), service.container_name] },
      });
    }
    delete service.ports;
    delete service.container_name;
  }
}

async function decryptMounted(revision: Revision, mounted: string[], place: (path: string) => string): Promise<void> {
  const { tree, project, manifest } = revision;
  const keyFile = project.request.ageKeyFile;
  const grants = Object.values(project.model.services).flatMap((service) => service.secrets ?? []);
  for (const path of mounted) {
    const grant = grants.find(({ source }) => project.model.secrets?.[source]?.file === path);
    // With no key, a mounted file is left for the app to open itself.
    if (!keyFile || !(grant || existsSync(keyFile))) continue;
    const bytes = await tree.read(path);
    if (!bytes || !isSops(bytes)) continue;
    const { content } = await decryptSops(bytes, path, keyFile);
    revision.decrypted.set(blobId(content), content);
    manifest[place(path)] = { oid: blobId(content), mode: fileMode(grant?.mode, 0o600).toString(8) };
  }
}

async function noteFilesByHand(revision: Revision, place: (path: string) => string): Promise<void> {
  const { model, request } = revision.project;
  const paths = FILE_KINDS.flatMap((kind) =>
    Object.values(model[kind] ?? {}).flatMap(({ file }) => (file && !revision.tree.kind(file) ? file : [])),
  );
  // One that davit may not read still works for Docker.
  const contents = paths.length > 0 ? await request.files.read(paths).catch(() => []) : [];
  for (const [index, content] of contents.entries())
    if (content) revision.byHand[place(paths[index] ?? '')] = blobId(content);
}

/** A container may have left a symlink where the repo now mounts something. */
async function refuseEscapes({ host, layout }: Revision, placed: string[]): Promise<void> {
  for (const base of [layout.folder, layout.shared]) {
    const inside = placed.filter((path) => isWithin(path, base));
    const [escaping] = inside.length > 0 ? await pathsLeaving(host.server, base, inside) : [];
    if (escaping) throw new DavitError(refusal(`Mounting ${escaping}, which a symlink leads out of the app's folder,`));
  }
}

function neighboursOf({ source, target, tree, host, records }: RevisionRequest): Map<string, string> {
  const others = findApps(source, target.repo, tree).filter(({ folder }) => folder !== target.folder && folder !== '.');
  const placed = new Map(records.map(({ app, folder }) => [app, folder]));
  return new Map(others.map(({ app, folder }) => [folder, placed.get(app) ?? host.server.path('apps', app)]));
}

export async function readRevision(request: RevisionRequest, rules: RuntimeRules): Promise<Revision> {
  const { config, host, source, target, tree } = request;
  const trusted = source.trusted && !target.previewOf;
  tree.requireSubmodules([target.folder]);
  const layout = new Layout(host.server, target, tree, trusted ? neighboursOf(request) : new Map(), request.folder);
  const files = layout.files(request.live);
  const read: typeof files.read = (paths) => {
    for (const path of paths) request.inputs.add(path);
    return tree.requireLfs(paths, trusted).then(() => files.read(paths));
  };
  const projectRequest = {
    app: target.app,
    folder: target.folder,
    files: { ...files, read },
    trusted,
    project: request.project ?? (trusted ? undefined : target.app),
    composeFiles: source.compose_files,
    composeProfiles: source.compose_profiles,
    override: host.profile.compose_override,
    variables: host.profile.variables,
    secrets: { ...(await secretsFromCommand(config, source, target)), ...secretsOf(config, target) },
    ageKeyFile: trusted ? config.age_key_file : undefined,
    configFolder: config.folder,
    server: { folder: layout.folder, home: await host.server.home() },
  };
  const { project, problems } = await loadProject(projectRequest, rules);
  for (const path of project ? pathsRead(project) : []) request.inputs.add(path);
  tree.requireSubmodules([...request.inputs]);
  await tree.requireLfs([...request.inputs], trusted, [target.folder]);
  if (!project) throw new Invalid(problems);
  refuseErrors(problems);
  if (target.previewOf) isolatePreview(project.model);
  const place = layout.placer(project.model);
  const mounted = unique(
    Object.values(project.model.services).flatMap((service) => mountedPaths(service, project.model)),
  );
  const placed = { model: mapPaths(project.model, 'mount', place), manifest: layout.manifest(mounted, place) };
  const revision: Revision = {
    ...request,
    ...placed,
    project,
    warnings: problems,
    layout,
    decrypted: new Map(),
    byHand: {},
    seccomp: await readSeccompProfiles(project),
  };
  await Promise.all([
    decryptMounted(revision, mounted, place),
    noteFilesByHand(revision, place),
    trusted || refuseEscapes(revision, mounted.map(place)),
  ]);
  return revision;
}
