import type { Command } from 'commander';
import { appCommand, wholeNumber, withApps } from '../define.js';
import type { Choice } from '../find.js';
import { addUpdateCommand } from './update.js';

export function addChangingCommands(program: Command): void {
  appCommand(
    program,
    'deploy <app>',
    'deploy the branch head now, and show each step',
    'It works with or without the agent, retries a commit that failed, and ends a rollback.',
  )
    .option('--pull', 'pull images and base images again, to update tags that have moved')
    .option('--fresh', 'start it here with no data, though a backup or another server has some')
    .action((app: string, options: Choice & { pull?: boolean; fresh?: boolean }, command: Command) =>
      withApps(command, async (agent, { findFetched, runFor }) =>
        runFor(agent, await findFetched(agent, app, options), 'deploy', {
          pull: options.pull,
          fresh: options.fresh,
          alone: !!options.profile,
        }),
      ),
    );

  appCommand(
    program,
    'rollback <app>',
    'go back to the previous good release',
    'It uses kept images and files, and stays until a new commit or `davit deploy`. Data stays as it is, unless you add --data.',
  )
    .argument('[release]', 'a kept release from `davit history`', wholeNumber)
    .option('--data', 'also put its data back as it was when that release was replaced, after asking')
    .option('-y, --yes', 'do not ask')
    .action(
      (
        app: string,
        release: number | undefined,
        options: Choice & { data?: boolean; yes?: boolean },
        command: Command,
      ) =>
        withApps(command, async (agent, { findDeployed, runFor }) => {
          const targets = await findDeployed(agent, app, options);
          if (!options.data) return runFor(agent, targets, 'rollback', { release });
          const { rollBackWithData } = await import('./rollback-data.js');
          for (const target of targets) await rollBackWithData(agent, target, release, options.yes);
        }),
    );

  appCommand(
    program,
    'restart <app> [service]',
    'restart an app, and lose no request',
    'The live release gets new containers with today’s secrets, by the same switch as a deploy.',
  ).action((app: string, service: string | undefined, options: Choice, command: Command) =>
    withApps(command, async (agent, { findDeployed, runFor }) =>
      runFor(agent, await findDeployed(agent, app, options), 'restart', { service }),
    ),
  );
  addUpdateCommand(program);

  for (const [kind, summary, more] of [
    ['stop', 'stop an app until `davit start`', 'Its sites answer 503, and pushes wait.'],
    ['start', 'start an app that was stopped', 'It then takes what was pushed meanwhile.'],
  ] as const) {
    appCommand(program, `${kind} <app>`, summary, more).action((app: string, options: Choice, command: Command) =>
      withApps(command, async (agent, { findDeployed, runFor }) =>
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
      withApps(command, async (agent, { findDeployed, runFor }) => {
        const targets = await findDeployed(agent, app, options);
        const question = `This deletes the volumes of ${app} on ${targets.map(({ profile }) => profile).join(', ')} for good.`;
        if (options.volumes && !options.yes) await (await import('../session.js')).confirm(question, app);
        await runFor(agent, targets, 'remove', { volumes: options.volumes });
      }),
    );
}
