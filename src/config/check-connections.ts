import { type Connection, connectionIssuer, providerKind } from './connection-settings.ts'
import { type Problem, under } from './problem.ts'
import { checkGivenRole } from './roles.ts'
import type { Settings } from './schema.ts'

type Key = keyof Connection

const KEYS_BY_TYPE: Record<Connection['type'], { needs: Key[]; takes: Key[] }> = {
  oidc: { needs: ['issuer', 'client_secret'], takes: [] },
  github: { needs: ['client_secret'], takes: ['url', 'api_url'] },
  google: { needs: ['client_secret'], takes: ['issuer'] },
  microsoft: { needs: ['client_secret'], takes: ['issuer', 'directory'] },
  apple: { needs: ['team_id', 'key_id', 'private_key'], takes: ['issuer'] },
}

const TYPED_KEYS = new Set(Object.values(KEYS_BY_TYPE).flatMap(({ needs, takes }) => [...needs, ...takes]))

export function* checkConnections(settings: Settings): Generator<Problem> {
  for (const [index, connection] of settings.connections.entries()) {
    yield* under(['connections', index], checkConnection(settings, connection))
  }
}

function* checkConnection(settings: Settings, connection: Connection): Generator<Problem> {
  const { name, signup } = connection
  if (settings.connections.find((other) => other.name === name) !== connection) {
    yield { path: ['name'], message: `${name} is listed twice` }
  }
  yield* checkConnectionKeys(connection)
  // Both find users by this name and a subject, and two issuers may give one subject to different people.
  const trusted = settings.trusted_issuers.find((other) => other.connection === name)
  if (trusted && URL.parse(trusted.issuer)?.href !== URL.parse(connectionIssuer(connection) ?? '')?.href)
    yield {
      path: ['name'],
      message: `the trusted issuer ${trusted.issuer} has this name too, and is another issuer. Rename one of them.`,
    }
  if (!signup) return
  if (signup.domains && providerKind(connection) === 'apple')
    yield { path: ['signup', 'domains'], message: "Apple does not say whether an account is a company's own" }
  yield* checkGivenRole(settings, signup.role, ['signup', 'role'])
}

export function* checkConnectionKeys(connection: Connection): Generator<Problem> {
  const { type, issuer, directory } = connection
  const { needs, takes } = KEYS_BY_TYPE[type]
  for (const key of TYPED_KEYS) {
    if (needs.includes(key) && connection[key] === undefined)
      yield { path: [key], message: `the type ${type} needs ${key === 'issuer' ? 'an' : 'a'} ${key}` }
    if (!needs.includes(key) && !takes.includes(key) && connection[key] !== undefined)
      yield { path: [key], message: `does not apply to the type ${type}` }
  }
  if (type === 'microsoft' && issuer && directory)
    yield { path: ['directory'], message: 'the issuer names the directory, so give only one of the two' }
}
