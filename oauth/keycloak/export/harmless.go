package export

import (
	"slices"
	"strings"
)

// harmless lists, for each kind of object, the keys that an import need neither read nor
// report. key=value holds only for that value, which is how Realmgate behaves too, or
// is Keycloak's default for a detail that no app sees. A key may end in *, and _ in a value stands for a space.
var harmless = map[string]string{ //nolint:gosec // the names of keys, and no credential
	// Its own IDs and bookkeeping; what stays behind with its keys and sessions; limits and
	// details of features that the report names as a whole; and its defaults.
	"Realm": `id notBefore certificate publicKey privateKey codeSecret displayNameHtml
		refreshTokenMaxReuse accessTokenLifespanForImplicitFlow ssoSessionIdleTimeoutRememberMe ssoSessionMaxLifespanRememberMe
		offlineSession* clientOfflineSession* bruteForce* permanentLockout=false maxTemporaryLockouts maxFailureWaitSeconds
		minimumQuickLoginWaitSeconds waitIncrementSeconds quickLoginCheckMilliSeconds maxDeltaTimeSeconds failureFactor
		maxSecondaryAuthFailures otpPolicy* otpSupportedApplications webAuthnPolicy* authenticatorConfig
		accessCodeLifespan=60 accessCodeLifespanUserAction=300 accessCodeLifespanLogin=1800 actionTokenGeneratedByAdminLifespan=43200
		actionTokenGeneratedByUserLifespan=300 oauth2DeviceCodeLifespan=600 oauth2DevicePollingInterval=5 sslRequired
		registrationEmailAsUsername=false rememberMe=false loginWithEmailAllowed=true duplicateEmailsAllowed=false editUsernameAllowed=false
		requiredCredentials=["password"] browserSecurityHeaders eventsEnabled eventsExpiration enabledEventTypes adminEvents*
		internationalizationEnabled=false userManagedAccessAllowed=false organizationsEnabled verifiableCredentialsEnabled=false
		adminPermissionsEnabled=false clientProfiles registrationFlow=registration directGrantFlow dockerAuthenticationFlow
		resetCredentialsFlow=reset_credentials clientAuthenticationFlow=clients firstBrokerLoginFlow=first_broker_login`,
	"Realm.attributes": `ciba* clientSession* clientOfflineSession* oauth2Device* parRequestUriLifespan
			realmReusableOtpCode=false organizationsEnabled
		_browser_header.* bruteForce* displayName* darkMode`,
	"Role":  `id composite clientRole containerId scopeParamRequired=false`,
	"Group": `id path parentId subGroupCount access`,
	"User":  `totp disableableCredentialTypes notBefore access origin userProfileMetadata`,

	"Credential":          `id userLabel createdDate priority counter device config federationLink`,
	"federatedIdentities": `userName`,
	"clientConsents":      `granted* createdDate lastUpdatedDate`,

	"Client": `id surrogateAuthRequired=false alwaysDisplayInConsole=false notBefore nodeReRegistrationTimeout frontchannelLogout access origin
		useTemplate*`,
	"Client.attributes": `realm_client client.secret.creation.time client.use.lightweight.access.token.enabled=false
		backchannel.logout.session.required backchannel.logout.revoke.offline.tokens=false frontchannel.logout.session.required
		display.on.consent.screen=false consent.screen.text client.introspection.response.allow.jwt.claim.enabled=false
		client_credentials.use_refresh_token=false token.response.type.bearer.lower-case=false exclude.*
		use.jwks.url=false use.jwks.string=false request.object.required=not_required request.object.signature.alg=any
		request.object.encryption.alg=any request.object.encryption.enc=any
		standard.token.exchange.enabled=false use.refresh.tokens=true`,
	// Both the response and the assertion are always signed and posted, with an AuthnStatement. An app's private keys are its own.
	"Client.saml": `saml.assertion.signature saml.server.signature saml.server.signature.keyinfo.ext=false saml.force.post.binding
		saml.server.signature.keyinfo.xmlSigKeyInfoKeyNameTransformer saml.authnstatement saml.multivalued.roles saml.onetimeuse.condition=false
		saml.artifact.binding=false saml.artifact.binding.identifier saml.allow.ecp.flow=false saml.signing.private.key
		saml.encryption.private.key saml_signature_canonicalization_method=http://www.w3.org/2001/10/xml-exc-c14n#
		saml.useMetadataDescriptorUrl=false saml_assertion_consumer_url_redirect`,
	// The admin console writes these for every client.
	"Client.unusedSAML":      `saml*`,
	"ClientScope":            `id description`,
	"ClientScope.attributes": `display.on.consent.screen consent.screen.text gui.order include.in.openid.provider.metadata`,
	"Mapper":                 `id protocol consentRequired consentText`,
	"Mapper.config": `introspection.token.claim lightweight.claim=false access.tokenResponse.claim=false aggregate.attrs=false
		multivalued jsonType.label=String single user.attribute=foo user.attribute.formatted=formatted user.attribute.street=street
		user.attribute.locality=locality user.attribute.region=region user.attribute.postal_code=postal_code user.attribute.country=country
		id.token.claim access.token.claim userinfo.token.claim`,

	"Provider": `internalId updateProfileFirstLoginMode storeToken=false addReadTokenRoleOnCreate=false authenticateByDefault=false types`,
	// Endpoints and keys come from discovery, signatures are always checked, and PKCE is always sent.
	"Provider.config": `authorizationUrl tokenUrl userInfoUrl logoutUrl jwksUrl tokenIntrospectionUrl useJwksUrl metadataDescriptorUrl
		validateSignature publicKeySignatureVerifier* pkce* syncMode guiOrder loginHint uiLocales backchannelSupported=false disableUserInfo
		disableNonce disableTypeClaimCheck acceptsPromptNoneForwardFromClient=false passMaxAge isAccessTokenJWT caseSensitiveOriginalUsername
		sendClientIdOnLogout sendIdTokenOnLogout allowedClockSkew requiresShortStateParameter=false offlineAccess=false userIp=false
		clientAssertionSigningAlg postBindingResponse postBindingLogout wantAuthnRequestsSigned wantAssertionsSigned wantAssertionsEncrypted
		signSpMetadata signatureAlgorithm xmlSigKeyInfoKeyNameTransformer addExtensionsElementWithKeyInfo=false forceAuthn=false allowCreate
		artifactBindingResponse=false attributeConsumingServiceIndex=0 enabledFromMetadata entityId authnContextComparisonType=exact
		encryptionPublicKey hideOnLoginPage=false filteredByClaim=false`,
	"ProviderMapper":        `id`,
	"ProviderMapper.config": `syncMode attribute.name.format`,

	"Component": `id subType parentId providerType`,
	// Connections, caches and Keycloak's copy of the directory.
	"Component.config": `vendor priority authType pagination batchSizeForSync cachePolicy eviction* maxLifespan connection* readTimeout
		importEnabled lastSync fullSyncPeriod=-1 changedSyncPeriod=-1 syncRegistrations=false editMode=READ_ONLY rdnLDAPAttribute
		useTruststoreSpi usePasswordModifyExtendedOp validatePasswordPolicy=false allowKerberosAuthentication=false krbPrincipalAttribute
		useKerberosForPasswordAuthentication=false debug referral=ignore removeInvalidUsersEnabled enableLdapPasswordPolicy=false`,

	// The report names these as a whole.
	"Flow":                     `id description providerId`,
	"authenticationExecutions": `authenticatorFlow autheticatorFlow authenticatorConfig priority userSetupAllowed`,
	"requiredActions":          `name providerId priority config`,
	"authorizationSettings":    `*`,
	"policies":                 `*`,
	"Named":                    `*`,
	"userFederationProviders":  `*`,
}

// Matters reports whether a key that was not read belongs in the report. An empty value never does.
func Matters(kind, key, value string) bool {
	if slices.Contains([]string{"", "[]", "{}"}, value) {
		return false
	}
	for rule := range strings.FieldsSeq(harmless[kind]) {
		name, only, conditional := strings.Cut(rule, "=")
		prefix, wild := strings.CutSuffix(name, "*")
		named := name == key || (wild && strings.HasPrefix(key, prefix))
		if named && (!conditional || only == strings.ReplaceAll(value, " ", "_")) {
			return false
		}
	}
	return true
}
