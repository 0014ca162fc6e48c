import { type Command, InvalidArgumentError } from 'commander';
import type { Agent } from '../agent/agent.js';
import type { Choice } from './find.js';

function count(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Expected a whole number.');
  return Number(text);
}

async function session(
  command: Command,
  work: (agent: Agent, tools: typeof import('./find.js') & typeof import('./jobs.js')) => Promise<void>,
): Promise<void> {
  const [{ withAgent }, find, jobs] = await Promise.all([
    import('./session.js'),
    import('./find.js'),
    import('./jobs.js'),
  ]);
  await withAgent(command, (agent) => work(agent, { ...find, ...jobs }));
}

function appCommand(program: Command, usage: string, summary: string, more: string): Command {
  return program
    .command(usage)
    .summary(summary)
    .description(`${summary[0]?.toUpperCase()}${summary.slice(1)}. ${more}`)
    .option('-p, --profile <name>', 'only on this profile');
}

function addChangingCommands(program: Command): void {
  appCommand(
    program,
    'deploy <app>',
    'deploy the branch head now, and show each step',
    'It works with or without the agent, retries a commit that failed, and ends a rollback.',
  )
    .option('--pull', 'pull images and base images again, to update tags that have moved')
    .action((app: string, options: Choice & { pull?: boolean }, command: Command) =>
      session(command, async (agent, { findFetched, runFor }) =>
        runFor(agent, await findFetched(agent, app, options), 'deploy', {
          pull: options.pull,
          alone: !!options.profile,
        }),
      ),
    );
  appCommand(
    program,
    'rollback <app>',
    'go back to the previous good release',
    'It uses kept images and files, leaves data alone, and stays until a new commit or `davit deploy`.',
  )
    .argument('[release]', 'a kept release from `davit history`', count)
    .action((app: string, release: number | undefined, options: Choice, command: Command) =>
      session(command, async (agent, { findDeployed, runFor }) =>
        runFor(agent, await findDeployed(agent, app, options), 'rollback', { release }),
      ),
    );
  for (const [kind, summary, more] of [
    ['stop', 'stop an app until `davit start`', 'Its sites answer 503, and pushes wait.'],
    ['start', 'start an app that was stopped', 'It then takes what was pushed meanwhile.'],
  ] as const) {
    appCommand(program, `${kind} <app>`, summary, more).action((app: string, options: Choice, command: Command) =>
      session(command, async (agent, { findDeployed, runFor }) =>
        runFor(agent, await findDeployed(agent, app, options), kind),
      ),
    );
  }
  appCommand(
    program,
    'remove <app>',
    'take an app down, and keep its data',
    'Containers, networks, sites and davit’s images go. Its folder and volumes stay.',
  )
    .option('--volumes', 'also delete its volumes, after asking')
    .option('-y, --yes', 'do not ask')
    .action((app: string, options: Choice & { volumes?: boolean; yes?: boolean }, command: Command) =>
      session(command, async (agent, { findDeployed, runFor }) => {
        const targets = await findDeployed(agent, app, options);
        const question = `This deletes the volumes of ${app} on ${targets.map(({ profile }) => profile).join(', ')} for good.`;
        if (options.volumes && !options.yes) await (await import('./session.js')).confirm(question, app);
        await runFor(agent, targets, 'remove', { volumes: options.volumes });
      }),
    );
  appCommand(
    program,
    'adopt <app>',
    'take over a stack that was started by hand',
    'Its volumes and bind-mounted data stay where they are.',
  )
    .option('--project <name>', 'its name in `docker compose ls`, if davit cannot tell')
    .action((app: string, options: Choice & { project?: string }, command: Command) =>
      session(command, async (agent, { findFetched, runFor }) =>
        runFor(agent, await findFetched(agent, app, options), 'adopt', { project: options.project, alone: true }),
      ),
    );
}

function addLookingCommands(program: Command): void {
  program
    .command('status [app]')
    .summary('show the state of each app, and why')
    .description('Show the state of each app, from its server’s engine and its branch head.')
    .option('--json', 'print JSON')
    .option('--no-fetch', 'do not ask the forge where the branches are')
    .action(async (app: string | undefined, options: { json?: boolean; fetch: boolean }, command: Command) => {
      const [{ withAgent }, { showStatus }] = await Promise.all([import('./session.js'), import('./status.js')]);
      await withAgent(command, (agent) => showStatus(agent, app, options));
    });
  appCommand(
    program,
    'plan <app>',
    'show what a deploy would do',
    'It lists services, strategy, files and the Caddyfile’s diff, and changes nothing.',
  ).action((app: string, options: Choice, command: Command) =>
    session(command, async (agent, { findFetched }) => {
      const { showPlan } = await import('./plan.js');
      for (const target of await findFetched(agent, app, options)) await showPlan(agent, target);
    }),
  );
  appCommand(program, 'history <app>', 'list an app’s releases', 'Those marked "kept" can be rolled back to.')
    .argument('[release]', 'show this one’s log and timings', count)
    .option('--json', 'print JSON')
    .action((app: string, release: number | undefined, options: Choice & { json?: boolean }, command: Command) =>
      session(command, async (agent, { findDeployed }) =>
        (await import('./history.js')).showHistory(
          agent,
          await findDeployed(agent, app, options),
          release,
          options.json,
        ),
      ),
    );
  appCommand(
    program,
    'logs <app> [service]',
    'show what an app’s containers log',
    'For the log of a deploy, see `davit history APP RELEASE`.',
  )
    .option('-f, --follow', 'keep printing until the containers stop')
    .option('-n, --tail <lines>', 'lines from the end of each log', count, 100)
    .action(
      (
        app: string,
        service: string | undefined,
        options: Choice & { follow?: boolean; tail: number },
        command: Command,
      ) =>
        session(command, async (agent, { findDeployed }) => {
          const [{ appLogs }, { print }] = await Promise.all([import('../status/logs.js'), import('./output.js')]);
          const targets = await findDeployed(agent, app, options);
          const place = (profile: string): string => (targets.length > 1 ? `${profile} ` : '');
          await Promise.all(
            targets.map((target) =>
              appLogs(agent, target, { ...options, service }, (name, line) =>
                print(`${place(target.profile)}${name} | ${line}`),
              ),
            ),
          );
        }),
    );
}

export function addAppCommands(program: Command): void {
  addLookingCommands(program.commandsGroup('Look:'));
  addChangingCommands(program.commandsGroup('Change:'));
}
