import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { findProgram, needs } from '../../support/programs.ts'

const require = createRequire(import.meta.url)
const module = findProgram(
  ...['/usr/lib', '/usr/lib64', '/usr/local/lib', '/opt/homebrew/lib'].map(
    (lib) => `${lib}/softhsm/libsofthsm2.so`,
  ),
)
const hasBinding = require.resolve.paths('pkcs11js').some((folder) => existsSync(join(folder, 'pkcs11js')))

export const needsSoftHsm = {
  ...needs('softhsm2', Boolean(module && findProgram('softhsm2-util'))),
  ...needs('pkcs11js', hasBinding),
}

/** A new SoftHSM2 token in a folder of its own. */
export function createToken(t) {
  const folder = mkdtempSync(join(tmpdir(), 'fieldgate-softhsm-'))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  const tokens = join(folder, 'tokens')
  const env = { SOFTHSM2_CONF: join(folder, 'softhsm2.conf') }
  const settings = { module, token: 'fieldgate', pin: 'the-test-pin' }
  mkdirSync(tokens)
  writeFileSync(env.SOFTHSM2_CONF, `directories.tokendir = ${tokens}\n`)
  const args = [
    '--init-token',
    '--free',
    '--label',
    settings.token,
    '--pin',
    settings.pin,
    '--so-pin',
    'officer',
  ]
  execFileSync(findProgram('softhsm2-util'), args, { env })

  /** Looks at the token as its owner, without Fieldgate. `read` gets an attribute of the key by its name. */
  function withPrivateKey(kid, look) {
    const ck = require('pkcs11js')
    const library = new ck.PKCS11()
    Object.assign(process.env, env)
    library.load(module)
    library.C_Initialize()
    try {
      const session = library.C_OpenSession(library.C_GetSlotList(true)[0], ck.CKF_SERIAL_SESSION)
      library.C_Login(session, ck.CKU_USER, 'the-test-pin')
      library.C_FindObjectsInit(session, [
        { type: ck.CKA_ID, value: Buffer.from(kid) },
        { type: ck.CKA_CLASS, value: ck.CKO_PRIVATE_KEY },
      ])
      const key = library.C_FindObjects(session)
      library.C_FindObjectsFinal(session)
      return look(key && ((name) => library.C_GetAttributeValue(session, key, [{ type: ck[name] }])[0].value))
    } finally {
      library.C_Finalize()
    }
  }
  return { settings, env, tokens, withPrivateKey }
}
