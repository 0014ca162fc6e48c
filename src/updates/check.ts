import pLimit from 'p-limit';
import type { Agent } from '../agent/agent.js';
import { appUpdatesSchema, type UpdateSettings } from '../config/schema/updates.js';
import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { toMs } from '../formats/duration.js';
import { registryDigests } from '../host/images/image-origin.js';
import type { AppRecord } from '../host/record.js';
import { unique } from '../lists.js';
import { parseImageName } from '../names/image.js';
import { unless } from '../server/answers.js';
import { withDeadline } from '../server/waiting.js';
import type { Target } from '../store/targets.js';
import { Catalog } from './catalog.js';
import { findUpdates, type ImageUse } from './find.js';
import { lastCheckOf, registriesOf, rejectedOf, updatableTargets } from './memory.js';
import type { UpdateFindings } from './model.js';
import { platformOf } from './platforms.js';

const APPS_AT_ONCE = 4;

/** An app's images and rules, as a commit or a release has them. */
export interface Subject {
  target: Target;
  services: Record<string, { image?: string; platform?: string }>;
  settings?: UpdateSettings;
  live?: AppRecord;
}

interface EngineInfo {
  OSType?: string;
  Architecture?: string;
  RegistryConfig?: { IndexConfigs?: Record<string, { Secure?: boolean }> };
}

/** The targets that one commit of this one's branch goes to, in their order. */
export function siblingsOf({ store }: Agent, { app, repo, branch }: Target): Target[] {
  return updatableTargets(store).filter((each) => each.app === app && each.repo === repo && each.branch === branch);
}

async function engineInfo(agent: Agent, profile: string): Promise<EngineInfo> {
  const { server } = agent.host(profile);
  await server.connect();
  return server.docker.info();
}

async function usesOf(agent: Agent, { target, services, live }: Subject, catalog: Catalog): Promise<ImageUse[]> {
  const { server } = agent.host(target.profile);
  const engines = await Promise.all(siblingsOf(agent, target).map(({ profile }) => engineInfo(agent, profile)));
  for (const [host, { Secure }] of engines.flatMap((info) => Object.entries(info.RegistryConfig?.IndexConfigs ?? {})))
    if (Secure === false) catalog.insecure.add(host);
  const uses = Object.entries(services).map(async ([service, { image, platform }]): Promise<ImageUse[]> => {
    if (!image) return [];
    const running = live?.services[service];
    const isRunning = !!running?.imageId && parseImageName(running.image).reference === parseImageName(image).reference;
    const digests = isRunning ? await unless(registryDigests(server, image, running.imageId), [404]) : undefined;
    // It was loaded or built on the server, so no registry has a say.
    if (digests?.length === 0 && !image.includes('@')) return [];
    const platforms = platform ? [platform] : unique(engines.map(platformOf));
    return [{ service, image, platforms, digests: digests ?? [] }];
  });
  return (await Promise.all(uses)).flat();
}

/** An image that could not be checked keeps the update that it was last known to have. */
function noteFindings({ store }: Agent, target: Target, { available, errors }: UpdateFindings): void {
  const check = lastCheckOf(store, target);
  const unchecked = (check.get()?.available ?? []).filter((update) =>
    errors.some(({ image }) => !image || image === update.image),
  );
  check.set({ available: [...available, ...unchecked], errors, at: Date.now() });
  const registries = registriesOf(store, target);
  if (errors.length > 0) registries.missed(unique(errors.map(({ error }) => error)).join(' '));
  else registries.saw(available);
}

/** Asks the registries what one app could take. */
export async function checkApp(agent: Agent, subject: Subject, catalog: Catalog): Promise<UpdateFindings> {
  const { target, settings = appUpdatesSchema.parse({}) } = subject;
  const uses = await withDeadline(usesOf(agent, subject, catalog), 30_000, target.profile);
  const rejected = rejectedOf(agent.store, target.app).get() ?? [];
  const findings = await findUpdates(uses, { catalog, settings, rejected });
  noteFindings(agent, target, findings);
  return findings;
}

/** Checks what is live on these profiles. It needs no git, and changes nothing. */
export async function checkLiveApps(
  agent: Agent,
  profiles = agent.profiles(),
  among = updatableTargets(agent.store),
): Promise<void> {
  const catalog = new Catalog(agent.store, toMs(agent.config.monitor.timeout));
  const limit = pLimit(APPS_AT_ONCE);
  const readRecords = async (profile: string): Promise<AppRecord[]> => {
    await agent.host(profile).server.connect();
    return (await agent.host(profile).records.read()).records;
  };
  const checkProfile = async (profile: string): Promise<void> => {
    const targets = among.filter((target) => target.profile === profile && target.live);
    if (targets.length === 0) return;
    const records = readRecords(profile);
    const check = async (target: Target): Promise<void> => {
      try {
        const live = (await records).find(({ app, removed }) => app === target.app && !removed);
        const subject = { target, services: live?.services ?? {}, settings: live?.settings.updates, live };
        await limit(() => checkApp(agent, subject, catalog));
      } catch (error) {
        noteFindings(agent, target, { available: [], errors: [{ image: '', error: mask(messageOf(error)) }] });
      }
    };
    await Promise.all(targets.map(check));
  };
  await Promise.all(profiles.map(checkProfile));
}
