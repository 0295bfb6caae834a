package main

func (a *app) addAuditCommands() {}
