import type { Command } from 'commander'
import { AdminClient } from './admin-client.ts'
import { addCommand, type CommonOptions } from './command.ts'

type Options = CommonOptions & Partial<Record<'jti' | 'sid' | 'sub' | 'deviceId' | 'clientId', string>>

export function addRevokeCommand(program: Command): void {
  addCommand(program, 'revoke', 'revoke tokens by exactly one of their claims')
    .option('--jti <id>', 'one access token')
    .option('--sid <id>', 'one session, with its access and refresh tokens')
    .option('--sub <id>', "a user's sessions and tokens, or a service's tokens")
    .option('--device-id <id>', "a device's sessions and tokens, and the trust in it")
    .option('--client-id <id>', 'every token issued to a client so far')
    .action(async (options: Options, command: Command) => {
      const { jti, sid, sub, deviceId, clientId } = options
      const target = { jti, sid, sub, device_id: deviceId, client_id: clientId }
      if (Object.values(target).filter((value) => value !== undefined).length !== 1) {
        command.error('Give exactly one of --jti, --sid, --sub, --device-id and --client-id.')
      }
      const { headers } = await new AdminClient(options).send('revocations', {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(target),
      })
      console.log('Revoked.')
      const warning = headers.get('fieldgate-warning')
      if (warning) console.error(`Warning: ${warning}`)
    })
}
