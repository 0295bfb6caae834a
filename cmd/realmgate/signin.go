package main

func (a *app) addSignInCommands() {}
