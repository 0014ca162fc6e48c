import type { Command } from 'commander';

export function addProvisioningCommands(_program: Command): void {}
