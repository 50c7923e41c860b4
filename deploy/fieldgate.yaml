# yaml-language-server: $schema=../docs/fieldgate.schema.json
# The configuration that docker-compose.yml gives both instances. Add your roles, APIs and apps.

issuer: ${FIELDGATE_ISSUER}
trusted_proxies:
  - ${FIELDGATE_PROXY}

roles:
  administrator: { mfa: always }

admin:
  access:
    administrator: { scopes: [admin:read, admin:write] }

clients:
  - id: admin
    type: service
    secret: ${FIELDGATE_ADMIN_SECRET}
    apis:
      urn:fieldgate:admin: [admin:read, admin:write, admin:export, metrics:read]
