export const SAMPLE_EMAIL = 'sample@example.com'

/** The names that the starter takes from `.env`. */
export const STARTER_SECRETS: readonly string[] = [
  'FIELDGATE_ADMIN_SECRET',
  'SAMPLE_SERVICE_SECRET',
  'SAMPLE_USER_PASSWORD',
]

export function starterText(port: number, schemaPath: string): string {
  return `# yaml-language-server: $schema=${schemaPath}
# \${NAME} comes from the environment, or else from the .env beside this file.

# The address at which people and APIs reach the server. It must be https, unless it is on this machine.
issuer: http://localhost:${port}/
listen: { host: 127.0.0.1, port: ${port} }

# A password is enough, until a user sets up a second factor or an API asks for one with @auth(mfa: true).
# To demand an authenticator app or a passkey of everyone, put one of these in its place:
#   mfa: new_device   # on each device that the user has not chosen to trust
#   mfa: always       # at each login
mfa: optional

roles:
  customer: {}
  staff: { inherits: [customer] }
  administrator: { mfa: always } # A role can demand more than the line above.

# Users of these roles can open /console. With the server running, this makes one:
#   npx fieldgate users create admin@example.com --role administrator --password-stdin
admin:
  access:
    administrator: { scopes: [admin:read, admin:write] }

# Your GraphQL APIs, and what each role may do there.
apis:
  - audience: https://api.example/graphql
    scopes: [read:orders, write:orders]
    access:
      customer:
        scopes: [read:orders]
      staff:
        scopes: [write:orders]
        field_permissions:
          Order.margin: { read: true } # Denied to every role that is not granted it.

clients:
  # A single-page app, through which people log in.
  - id: sample-app
    type: spa
    redirect_uris: [http://localhost:3000, http://localhost:3000/callback]
    logout_uris: [http://localhost:3000]
    apis:
      https://api.example/graphql: [read:orders, write:orders]

  # A back end. With serves, it can also introspect the API's tokens and follow their revocations.
  - id: sample-service
    type: service
    secret: \${SAMPLE_SERVICE_SECRET}
    role: staff
    apis:
      https://api.example/graphql: [read:orders, write:orders]
    serves: [https://api.example/graphql]

  # The fieldgate command calls the admin API as this client.
  - id: admin
    type: service
    secret: \${FIELDGATE_ADMIN_SECRET}
    apis:
      urn:fieldgate:admin: [admin:read, admin:write, admin:export, metrics:read]

# Each is created once. Change or delete it later with "npx fieldgate users".
users:
  - email: ${SAMPLE_EMAIL}
    password: \${SAMPLE_USER_PASSWORD}
    role: customer
`
}
