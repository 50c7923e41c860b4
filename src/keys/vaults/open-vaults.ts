import type { Logger } from 'pino'
import { ConfigError } from '../../config/config-error.ts'
import type { Config } from '../../config/schema.ts'
import { Refusal } from '../../runtime/refusal.ts'
import type { Sealer } from '../../secrets/sealer.ts'
import { DatabaseVault } from './database-vault.ts'
import { Pkcs11Vault } from './pkcs11-vault.ts'
import { TimedVault } from './timed-vault.ts'
import type { Vault } from './vault.ts'

/** By name. A vault that is no longer the chosen one stays here while it still holds keys. */
export type Vaults = ReadonlyMap<string, Vault>

function requirePackage(name: string, vault: string): void {
  try {
    import.meta.resolve(name)
  } catch {
    throw new ConfigError(`keys.${vault} needs a package that is not installed. Run "npm install ${name}".`)
  }
}

/** Nothing is contacted yet, so a server can start while its vault is down. */
export async function openVaults(parts: { config: Config; sealer: Sealer; log: Logger }): Promise<Vaults> {
  const { config, sealer, log } = parts
  const { pkcs11, aws_kms, vault_timeout } = config.keys
  const vaults = new Map<string, Vault>([['database', new DatabaseVault(sealer)]])
  const add = (name: string, vault: Vault): void => {
    vaults.set(name, new TimedVault(vault, vault_timeout, log.child({ vault: name })))
  }
  if (pkcs11) {
    requirePackage('pkcs11js', 'pkcs11')
    add('pkcs11', new Pkcs11Vault(pkcs11, config))
  }
  if (aws_kms) {
    requirePackage('@aws-sdk/client-kms', 'aws_kms')
    const { KmsVault } = await import('./kms-vault.ts')
    add('aws_kms', new KmsVault(aws_kms))
  }
  return vaults
}

export function vaultNamed(vaults: Vaults, name: string): Vault {
  const vault = vaults.get(name)
  if (vault) return vault
  throw new Refusal('unavailable', `A key is in the vault ${name}, and this instance has no keys.${name}.`)
}
