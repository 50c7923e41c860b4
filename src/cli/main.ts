#!/usr/bin/env node
import { Command, CommanderError } from 'commander'
import { ConfigError } from '../config/config-error.ts'
import { addAccessCommand } from './access.ts'
import { addAuditCommands } from './audit.ts'
import { addKeysCommands } from './keys.ts'
import { addServeCommand } from './serve.ts'
import { addTransferCommands } from './users-transfer.ts'

const program = new Command('fieldgate')
  .description('An OAuth2 and OpenID Connect server for GraphQL APIs')
  .exitOverride()
addServeCommand(program)
addTransferCommands(program.command('users').description('manage users'))
addKeysCommands(program)
addAuditCommands(program)
addAccessCommand(program)

try {
  await program.parseAsync()
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2
  else {
    console.error((error as Error).message)
    process.exitCode = error instanceof ConfigError ? 2 : 1
  }
}
