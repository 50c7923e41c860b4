import type { Command } from 'commander'

export function addTransferCommands(_users: Command): void {}
