issuer: http://localhost:8400/
mfa: optional
roles:
  customer: {}
  staff:
    inherits:
      - customer
  manager:
    inherits:
      - staff
    mfa: always
  careful:
    inherits:
      - customer
    mfa: new_device
  packer: {}
apis:
  - audience: https://orders.example/graphql
    scopes:
      - read:orders
      - write:orders
      - read:sensitive_orders
    access:
      customer:
        scopes:
          - read:orders
        field_permissions:
          orders:
            read: true
            write: false
          Order.margin:
            read: false
      staff:
        scopes:
          - write:orders
        field_permissions:
          orders:
            write: true
      manager:
        scopes:
          - read:sensitive_orders
        field_permissions:
          Order.margin:
            read: true
    extra_claims:
      custom:device_id: device_id
      myApplication:
        roles: roles
      http://www.myapplication.com:
        roles: roles
      plan: tenant.metadata.plan
      seat: user.metadata.seat
  - audience: stock
    scopes:
      - read:stock
    algorithm: ES256
clients:
  - id: shop
    type: spa
    redirect_uris:
      - http://localhost:3000
      - http://localhost:3000/callback
    logout_uris:
      - http://localhost:3000
    apis:
      https://orders.example/graphql:
        - read:orders
        - write:orders
        - read:sensitive_orders
  - id: portal
    type: web
    secret: secret-of-the-web-portal
    redirect_uris:
      - http://localhost:3000
      - http://localhost:3000/callback
    logout_uris:
      - http://localhost:3000
    apis:
      https://orders.example/graphql:
        - read:orders
        - write:orders
        - read:sensitive_orders
  - id: partner
    type: spa
    name: Partner app
    consent: true
    redirect_uris:
      - http://localhost:3000
      - http://localhost:3000/callback
    logout_uris:
      - http://localhost:3000
    apis:
      https://orders.example/graphql:
        - read:orders
        - write:orders
        - read:sensitive_orders
  - id: billing
    type: service
    secret: a+b%Qc:d/e=0123456789abcdef
    role: staff
    tenant_id: acme
    apis:
      https://orders.example/graphql:
        - read:orders
        - write:orders
  - id: orders-api
    type: service
    secret: secret-of-the-orders-api
    serves:
      - https://orders.example/graphql
  - id: admin
    type: service
    secret: secret-of-the-admin-client
    apis:
      urn:fieldgate:admin:
        - admin:read
        - admin:write
        - admin:export
        - metrics:read
users:
  - email: deleted@example.com
    password: a long test passphrase
    role: customer
registration:
  dynamic: true
  per_address: 1000
  apis:
    https://orders.example/graphql:
      - read:orders
      - write:orders
  deny_fields:
    https://orders.example/graphql:
      Order.margin:
        - read
webhooks:
  - url: http://localhost:8401/hook
    secret: whsec_9UOZG9q3AIz6XOA69QBdPrN0ZTXAQokqAJYOHHa+F/A=
    events:
      - tenant.deleted
