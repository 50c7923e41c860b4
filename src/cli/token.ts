import type { Command } from 'commander'
import { ConfigFile } from '../config/config-file.ts'
import { addCommand, type CommonOptions, WITH_JSON } from './command.ts'
import { printJson } from './print.ts'
import { Remote } from './remote.ts'

interface Options extends CommonOptions {
  client: string
  audience?: string
  scope?: string[]
}

export function addTokenCommand(program: Command): void {
  addCommand(program, 'token', "print a service's access token, and nothing else", WITH_JSON)
    .requiredOption('--client <id>', 'a service whose secret is in the configuration')
    .option('--audience <audience>', "the API, if not the client's first")
    .option('--scope <scopes...>', 'the scopes, if not all that it may have')
    .action(async ({ config, client, audience, scope, json }: Options) => {
      const file = new ConfigFile(config)
      const token = await new Remote(file.issuer()).token({
        client_id: client,
        client_secret: file.secretOf(client),
        audience,
        scope: scope?.join(' '),
      })
      if (json) printJson(token)
      else console.log(token.access_token)
    })
}
