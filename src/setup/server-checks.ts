import type { Agent } from '../agent/agent.js';
import { SERVER_PART, withCatalog } from '../backup/catalog.js';
import type { Host } from '../host/host.js';
import { SITE_DOUBT_FIX, siteDoubtOf } from '../host/record.js';
import { type Tasks, tasksOf } from '../proxy/tasks.js';
import type { Disk } from '../report/model.js';
import { disksOf, repositoryOf } from '../report/observations.js';
import { lookAtRepository } from '../report/probes/repository.js';
import { probeServer } from '../report/probes/server.js';
import { noteUsage } from '../report/vitals.js';
import { count } from '../report/words.js';
import { runtimeOf } from '../runtime/pick.js';
import { unless } from '../server/answers.js';
import { withDeadline } from '../server/waiting.js';
import { engineOf, noteSilence } from '../status/last-seen.js';
import { checkLiveApps } from '../updates/check.js';
import { registriesOf, updatableTargets } from '../updates/memory.js';
import {
  type Check,
  check,
  failed,
  failedWith,
  notKnown,
  ok,
  outOfReach,
  type Verdict,
  warning,
  withLastKnown,
} from './check.js';
import { askEngine, kindVerdict } from './engine-kind.js';
import { type Facts, gatherFacts, isRemote } from './facts.js';
import { dnsVerdict, poolsVerdict, portVerdict } from './network-checks.js';

const CHECK_MS = 30_000;
const GIB = 2 ** 30;
const SKEW_SECONDS = { warning: 30, failed: 300 };

async function engineVerdict({ server, profile }: Host, facts: Facts): Promise<Verdict> {
  const provision = `Run \`davit provision ${profile.name}\`.`;
  if (!facts.engineInstalled) return failed('Docker is not installed.', provision);
  if (facts.socket === 'missing') return failed('Docker is not running, or has its socket elsewhere.', provision);
  if (facts.socket === 'forbidden') return failed(`${facts.user} may not use Docker's socket.`, provision);
  try {
    await server.connect();
  } catch (error) {
    const forwarding = ', and that sshd_config has AllowTcpForwarding and AllowStreamLocalForwarding at yes';
    return { ...failedWith(error, ''), fix: `Check that Docker runs${isRemote(server) ? forwarding : ''}.` };
  }
  return kindVerdict(await askEngine(server));
}

async function rootVerdict({ profile: { root, name }, lease }: Host, facts: Facts): Promise<Verdict> {
  if (facts.root === 'forbidden')
    return failed(`${facts.user} cannot write ${root}.`, `Run \`davit provision ${name}\`.`);
  const rival = await lease.rival();
  return rival
    ? failed(`Another davit, at ${rival}, manages ${root}.`, 'Stop one of them, or give each its own root and ports.')
    : ok(`${facts.user} can write ${root}`);
}

export function diskVerdict(disks: Disk[]): Verdict {
  const describe = ({ mount, free_bytes, used_percent }: Disk): string =>
    `${mount} is ${used_percent}% full, with ${(free_bytes / GIB).toFixed(1)} GiB free`;
  const fix = 'Free some space; `docker builder prune` and `docker image prune` are safe.';
  const full = disks.find(({ free_bytes }) => free_bytes < GIB);
  const tight = disks.find(({ free_bytes, used_percent }) => free_bytes < 5 * GIB || used_percent >= 90);
  if (full) return failed(`${describe(full)}.`, fix);
  if (tight) return warning(`${describe(tight)}.`, fix);
  return disks.length > 0
    ? ok(disks.map(describe).join('; '))
    : {
        state: 'unknown',
        detail: 'Its disks could not be measured.',
        fix: 'Check the free space with `docker system df`.',
      };
}

/** `skew` is how far the server is ahead of this machine, in seconds. */
export function clockVerdict(skew: number, synchronised: string): Verdict {
  const fix = 'Turn on time synchronisation with `sudo timedatectl set-ntp true`.';
  const detail = `Its clock is ${Math.round(Math.abs(skew))} s ${skew > 0 ? 'ahead of' : 'behind'} davit's.`;
  if (Math.abs(skew) >= SKEW_SECONDS.warning)
    return (Math.abs(skew) >= SKEW_SECONDS.failed ? failed : warning)(detail, fix);
  return synchronised === 'no' ? warning('Its clock is not synchronised.', fix) : ok("Its clock agrees with davit's");
}

async function askClock({ server }: Host): Promise<Verdict> {
  const before = Date.now() / 1000;
  const output = await server.sh('date +%s; timedatectl show --value -p NTPSynchronized 2>/dev/null || :');
  const [seconds = '', synchronised = ''] = output.toString().split('\n');
  // The server read its clock at some moment of the call, so only what lies outside the call is skew.
  const nearest = Math.min(Math.max(Number(seconds), before), Date.now() / 1000);
  return clockVerdict(Number(seconds) - nearest, synchronised);
}

async function sitesVerdict({ records }: Host): Promise<Verdict> {
  const doubts = (await records.all()).flatMap((record) => siteDoubtOf(record) ?? []);
  return doubts.length > 0
    ? warning(`${doubts.join('.\n')}.`, SITE_DOUBT_FIX)
    : ok('No Compose file speaks against its automatic site');
}

/** None where no proxy runs, which the checks of its ports speak of. */
async function proxyTasksCheck({ server, proxy, profile }: Host): Promise<Check[]> {
  const info = await proxy.inspect().catch(() => undefined);
  if (!info?.State.Running) return [];
  return [
    await check(profile.name, 'proxy tasks', async () =>
      tasksVerdict(await withDeadline(tasksOf(server, info.Id), CHECK_MS, profile.name), info.Name.slice(1)),
    ),
  ];
}

export function tasksVerdict(tasks: Tasks | undefined, container: string): Verdict {
  if (!tasks)
    return {
      state: 'unknown',
      detail: 'Docker does not count the proxy’s tasks.',
      fix: `Look at \`docker top ${container}\`.`,
    };
  const { count: used, limit } = tasks;
  if (!limit) return ok(`The proxy has ${used} tasks, and no limit`);
  const detail = `The proxy has ${used} of the ${limit} tasks that it may have`;
  const fix = `At that limit, it can neither be probed nor take a new site. \`docker restart ${container}\` frees them, and sites pause for a moment.`;
  return used > 0.75 * limit ? failed(`${detail}.`, fix) : ok(detail);
}

async function measureDisks({ store }: Agent, { server, profile }: Host): Promise<Verdict> {
  const health = await probeServer(server, CHECK_MS);
  noteUsage(store, health);
  const unknown = disksOf(store, profile.name).unknown();
  return unknown ? notKnown(unknown) : diskVerdict(health.disks);
}

async function registriesVerdict(agent: Agent, { profile }: Host): Promise<Verdict> {
  await checkLiveApps(agent, [profile.name]);
  const live = updatableTargets(agent.store).filter((target) => target.profile === profile.name && target.live);
  const unknowns = live.flatMap((target) => registriesOf(agent.store, target).unknown() ?? []);
  if (!unknowns[0]) return ok('Each running image that has a registry can be checked for updates');
  return {
    ...notKnown(unknowns[0]),
    detail: unknowns.map(({ subject, message }) => `${subject}: ${message}`).join('\n'),
  };
}

/** Stands for the checks that need an engine, where `failure` says that there is none. */
function restUnknown(agent: Agent, failure: Check): Check {
  const engine = engineOf(agent.store, failure.where);
  noteSilence(agent, failure.where, failure.detail);
  const detail = 'Its apps, ports, disks, networks, registries, backups and DNS were not checked.';
  const verdict = withLastKnown({ state: 'unknown', detail, fix: `Mend ${failure.name} first.` }, engine.unknown());
  return { where: failure.where, name: 'the rest', ...verdict };
}

async function backupsVerdict(agent: Agent, { server, profile }: Host): Promise<Verdict> {
  await lookAtRepository(agent, server);
  const unknown = repositoryOf(agent.store, profile.name).unknown();
  if (unknown) return outOfReach(unknown);
  const { image, repository } = profile.backups;
  const first = 'Run `davit backup`, and check that its disk is mounted if it had backups before.';
  if (!(await unless(server.docker.getImage(image).inspect())))
    return warning(`The helper image ${image} is not on the server yet.`, first);
  const held = await withCatalog(
    server,
    ({ backups }) => backups.filter((each) => each.profile === profile.name && each.app !== SERVER_PART).length,
  );
  return held === undefined
    ? warning(`${repository} holds no repository yet.`, first)
    : ok(`${repository} opens, and has ${count(held, 'backup')}`);
}

/** One profile's server. */
export async function serverChecks(agent: Agent, host: Host): Promise<Check[]> {
  const { server, profile } = host;
  const ask = (name: string, question: () => Promise<Verdict>): Promise<Check> =>
    check(profile.name, name, () => withDeadline(question(), CHECK_MS, profile.name));
  const gathering = gatherFacts(server);
  const login = await ask('login', () => gathering.then(({ user, system }) => ok(`${user} on ${system}`)));
  if (login.state === 'failed') return [login, restUnknown(agent, login)];
  const facts = await gathering;
  const engine = await ask('docker', () => engineVerdict(host, facts));
  const always = [ask('root', () => rootVerdict(host, facts)), ask('clock', () => askClock(host))];
  if (engine.state === 'failed') return [login, engine, ...(await Promise.all(always)), restUnknown(agent, engine)];
  const rest = [
    ask('http port', () => portVerdict(host, 'http_port')),
    ...(profile.tls === 'none' ? [] : [ask('https port', () => portVerdict(host, 'https_port'))]),
    ask('disk', () => measureDisks(agent, host)),
    ask('address pools', () => poolsVerdict(host)),
    ask('open sites', () => sitesVerdict(host)),
    ...(profile.backups.repository ? [check(profile.name, 'backups', () => backupsVerdict(agent, host))] : []),
    ...(agent.config.monitor.image_updates
      ? [check(profile.name, 'registries', () => registriesVerdict(agent, host))]
      : []),
    ask('dns', () => dnsVerdict(agent.store, host)),
    ...Object.entries(runtimeOf(profile).checks).map(([name, examine]) =>
      ask(name, () => examine(server).then(({ detail, fix }) => (fix ? warning(detail, fix) : ok(detail)))),
    ),
  ];
  return [login, engine, ...(await Promise.all([...always, ...rest, proxyTasksCheck(host)])).flat()];
}
